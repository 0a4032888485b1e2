/* A polynomial fitted around one node, as weights for its derivatives there. The caller chooses
   the neighbours, the coordinates and the taper: see fits.c and transport/gradient.c.

   A node's DERIVATIVES are the gradient, and then the Hessian's ENTRIES.
*/
#define DERIVATIVES (DIM + ENTRIES)

/* One node's fit, in the coordinates y = S (x - centre). */
typedef struct {
    Graph graph;
    Found found;
    Squares squares;
    double S[DIM * DIM];
    double *taper;   /* (room): each point's equation is multiplied by this */
    double *weights; /* (DERIVATIVES, room): for the coefficients of degree 1 and 2 in y */
    double *wanted;  /* (terms) */
} Fit;

/* work has (terms + DERIVATIVES + 2) room + (terms + 2) terms numbers. The rest is make_found's. */
static Fit make_fit(Graph graph, int degree, long room, int *marks, int *found, double *work)
{
    long terms = term_count(degree);
    Fit fit = {.graph = graph, .found = make_found(room, marks, found, work)};
    fit.taper = work + room;
    fit.weights = fit.taper + room;
    fit.squares.Q = fit.weights + DERIVATIVES * room;
    fit.squares.R = fit.squares.Q + terms * room;
    fit.squares.lengths = fit.squares.R + terms * terms;
    fit.wanted = fit.squares.lengths + terms;
    return fit;
}

/* Sets S = T / radius, and fills in the monomials at the nodes that were found. */
static void place_points(Fit *fit, const double *T, double radius, int degree)
{
    int rows = fit->found.count;
    const double *centre = fit->graph.points + (long)fit->found.nodes[0] * DIM;
    EACH(j, DIM * DIM) fit->S[j] = T[j] / radius;
    fit->squares.rows = rows;
    fit->squares.terms = term_count(degree);
    EACH(r, rows) {
        double y[DIM];
        in_metric(fit->S, fit->graph.points + (long)fit->found.nodes[r] * DIM, centre, y);
        EACH(j, DIM) fit->squares.Q[j * rows + r] = y[j];
    }
    fill_monomials(degree, rows, fit->squares.Q);
}

/* The weights of the first `width` coefficients of the fit through the node, once the points are
   placed and tapered. `dependent` is that of `factor`. Returns the number of monomials left out. */
static int solve_tapered(Fit *fit, int width, double dependent)
{
    Squares squares = fit->squares;
    int rows = squares.rows;
    EACH(t, squares.terms) EACH(r, rows) squares.Q[t * rows + r] *= fit->taper[r];
    int left_out = factor(squares, dependent);
    EACH(d, width) {
        double *weights = fit->weights + (long)d * fit->found.room;
        EACH(t, squares.terms) fit->wanted[t] = t == d;
        EACH(r, rows) weights[r] = 0;
        least_change(squares, fit->wanted, weights);
        EACH(r, rows) weights[r] *= fit->taper[r];
    }
    return left_out;
}

/* The first `width` DERIVATIVES in x of the polynomial in y = S x with these first coefficients. */
INLINE void derivatives_in_x(int width, const double *S, const double *coefficients, double *out)
{
    EACH(e, width) out[e] = 0;
    EACH(i, DIM) EACH(k, DIM) out[i] += S[k * DIM + i] * coefficients[k];
    if (width == DIM) return;
    double in_y[DIM][DIM], half_way[DIM][DIM] = {{0}};
    int d = DIM;
    EACH(i, DIM) for (int j = i; j < DIM; j++, d++) {
        in_y[i][j] = i == j ? 2 * coefficients[d] : coefficients[d];
        in_y[j][i] = in_y[i][j];
    }
    EACH(i, DIM) EACH(j, DIM) EACH(k, DIM) half_way[i][j] += in_y[i][k] * S[k * DIM + j];
    d = DIM;
    EACH(i, DIM) for (int j = i; j < DIM; j++, d++) {
        EACH(k, DIM) out[d] += S[k * DIM + i] * half_way[k][j];
    }
}

/* Appends a fit to CSR rows as row i: its nodes by rising global number, with their weights
   (columns, width). Returns 0, and writes nothing, if that would pass `capacity` columns. */
INLINE int store_weights(Fit *fit, const int *numbers, int width, long i, long capacity,
                         int *starts, int *columns, double *weights)
{
    Found *found = &fit->found;
    long start = starts[i];
    if (start + found->count > capacity) return 0;
    starts[i + 1] = start + found->count;
    list_by_number(found, numbers, columns + start);
    double own[DERIVATIVES] = {0};
    for (int r = 1; r < found->count; r++) {
        double coefficients[DERIVATIVES], derivatives[DERIVATIVES];
        EACH(d, width) coefficients[d] = fit->weights[(long)d * found->room + r];
        derivatives_in_x(width, fit->S, coefficients, derivatives);
        EACH(d, width) weights[(start + found->places[r]) * width + d] = derivatives[d];
        EACH(d, width) own[d] -= derivatives[d];
    }
    EACH(d, width) weights[(start + found->places[0]) * width + d] = own[d];
    return 1;
}
