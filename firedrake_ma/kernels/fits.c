/* Weights that turn the values around a node into its gradient and Hessian. scheme/fits.py
   states the method. A node's DERIVATIVES are the gradient, and then the Hessian's ENTRIES.
*/
#define DERIVATIVES (DIM + ENTRIES)
#define NEIGHBOURS_PER_TERM 2.5
#define GROWTH 1.25
#define GROWTHS 7
#define MOST_GAIN 10
#define LEAST_OWN_WEIGHT 5
#define GOOD_CONDITION 1e5
#define WORST_CONDITION 1e8
/* A fit whose nodes' sizes differ by this factor is not stable. */
#define STEEP 4

/* One node's fit, in the coordinates y = S (x - centre). */
typedef struct {
    Graph graph;
    Found found;
    Squares squares;
    double S[DIM * DIM];
    double fewest;   /* neighbours to take, if that is more than the degree needs */
    double *taper;   /* (room): each point's equation is multiplied by this */
    double *weights; /* (DERIVATIVES, room): for the coefficients of degree 1 and 2 in y */
    double *wanted;  /* (terms) */
} Fit;

/* work has (terms + DERIVATIVES + 2) room + (terms + 2) terms numbers. */
static Fit make_fit(Graph graph, int degree, int room, int *marks, int *found, double *work)
{
    long terms = term_count(degree);
    Fit fit = {.graph = graph, .found = {0, room, found, work, marks}};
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

/* How large the Hessian's weights are, against those of the nearest neighbours alone. */
static double gain(const Fit *fit, double radius2)
{
    double nearest = 0;
    EACH(j, 2 * DIM) nearest += fit->found.levels[j + 1] / (2 * DIM * radius2);
    double largest = 0;
    EACH(e, ENTRIES) {
        const double *weights = fit->weights + (DIM + e) * fit->found.room;
        double sum = 0;
        EACH(r, fit->found.count) sum += fabs(weights[r]);
        largest = greater(sum, largest);
    }
    return largest * nearest;
}

/* By how much the Hessian in y falls, in its least eigenvalue, when u at the node rises by 1.
   Beside the boundary it can be negative, which makes a scheme unstable. */
static double own_weight(const Fit *fit)
{
    double entries[ENTRIES], by_entry[ENTRIES], by_source;
    int e = 0;
    EACH(i, DIM) for (int j = i; j < DIM; j++, e++) {
        const double *weights = fit->weights + (DIM + e) * fit->found.room;
        double sum = 0;
        for (int r = 1; r < fit->found.count; r++) sum += weights[r];
        entries[e] = i == j ? 2 * sum : sum;
    }
    return matrix_shift(entries, 0, by_entry, &by_source);
}

/* Fits through the node, over the neighbours found. The last of them only sets the radius.
   Returns the condition number. */
static double fit_found(Fit *fit, const double *T, int degree, double radius2)
{
    Found *found = &fit->found;
    /* Those that tie with the last would get no weight. */
    while (found->levels[found->count - 1] > radius2 * (1 - 1e-8)) found->count--;
    int rows = found->count;
    place_points(fit, T, sqrt(radius2), degree);
    Squares squares = fit->squares;
    EACH(r, rows) {
        double inside = 1 - found->levels[r] / radius2;
        fit->taper[r] = inside * inside * inside;
    }
    EACH(t, squares.terms) EACH(r, rows) squares.Q[t * rows + r] *= fit->taper[r];
    if (factor(squares)) return INFINITY;
    EACH(d, DERIVATIVES) {
        double *weights = fit->weights + d * found->room;
        EACH(t, squares.terms) fit->wanted[t] = t == d;
        EACH(r, rows) weights[r] = 0;
        least_change(squares, fit->wanted, weights);
        EACH(r, rows) weights[r] *= fit->taper[r];
    }
    return condition(squares, fit->wanted);
}

/* Takes more neighbours while the fit is poor. Returns 1 if there is a fit, 0 if the mesh
   allows none of this degree, or INCOMPLETE. */
static int fit_nearest(Fit *fit, int node, const double *T, int degree, int stable)
{
    double needed = NEIGHBOURS_PER_TERM * (term_count(degree) + 1);
    double count = greater(needed, fit->fewest);
    for (int growths = 0;; growths++, count *= GROWTH) {
        int wanted = (int)count + 1;
        int status = find_nearest(fit->graph, node, T, wanted, &fit->found);
        int exhausted = fit->found.count <= wanted;
        if (status == INCOMPLETE) return INCOMPLETE;
        if (status == CROWDED || fit->found.count <= (int)needed + 1) return 0;
        double radius2 = fit->found.levels[fit->found.count - 1];
        double conditioning = fit_found(fit, T, degree, radius2);
        double own = stable ? own_weight(fit) : INFINITY;
        int good = conditioning < GOOD_CONDITION && gain(fit, radius2) < MOST_GAIN;
        if (good && own > LEAST_OWN_WEIGHT) return 1;
        if (exhausted || growths == GROWTHS) return conditioning < WORST_CONDITION && own > 0;
    }
}

/* Sets the quadratic coefficients' weights to those of the lumped finite element Hessian,
   -int grad u (x) grad hat / int hat. The node's first ring leads the list of those found. */
static void galerkin_weights(Fit *fit, int node)
{
    Graph graph = fit->graph;
    int room = fit->found.room;
    double mass = 0;
    EACH(d, DERIVATIVES) EACH(r, fit->found.count) fit->weights[d * room + r] = 0;
    for (int a = graph.first[node]; a < graph.first[node + 1]; a++) {
        const int *cell = graph.cells + (long)graph.around[a] * CORNERS;
        double corners[CORNERS][DIM], slopes[CORNERS][DIM];
        int own = 0;
        EACH(k, CORNERS) {
            const double *x = graph.points + (long)cell[k] * DIM;
            in_metric(fit->S, x, graph.points + (long)node * DIM, corners[k]);
            own = cell[k] == node ? k : own;
        }
        double volume = hat_gradients(corners, slopes);
        mass += volume / CORNERS;
        EACH(k, CORNERS) {
            int r = 0;
            while (fit->found.nodes[r] != cell[k]) r++;
            int d = DIM;
            EACH(i, DIM) for (int j = i; j < DIM; j++, d++) {
                double product = slopes[own][i] * slopes[k][j] + slopes[own][j] * slopes[k][i];
                fit->weights[d * room + r] -= volume * product / (i == j ? 4 : 2);
            }
        }
    }
    EACH(d, DERIVATIVES) EACH(r, fit->found.count) fit->weights[d * room + r] /= mass;
}

/* The finite element Hessian if `galerkin`, and else 0, plus the least change over two rings
   that makes it exact for quadratics. Returns 2, or 1 if the rings cannot tell all quadratics
   apart, or INCOMPLETE or CROWDED. */
static int fit_rings(Fit *fit, int node, const double *T, double size, int galerkin)
{
    int status = find_two_rings(fit->graph, node, &fit->found);
    if (status) return status;
    int rows = fit->found.count;
    int room = fit->found.room;
    place_points(fit, T, size, 2);
    Squares squares = fit->squares;
    if (galerkin) galerkin_weights(fit, node);
    else EACH(d, DERIVATIVES) EACH(r, rows) fit->weights[d * room + r] = 0;

    /* Columns of mean 0 give a change of sum 0, in which the node counts as any other. */
    EACH(t, DERIVATIVES) {
        double *column = squares.Q + t * rows;
        double mean = 0;
        EACH(r, rows) mean += column[r] / rows;
        EACH(r, rows) column[r] -= mean;
    }
    int dependent = factor(squares);
    EACH(d, DERIVATIVES) {
        EACH(t, DERIVATIVES) fit->wanted[t] = t == d;
        least_change(squares, fit->wanted, fit->weights + d * room);
    }
    EACH(r, rows) fit->taper[r] = 1;
    return dependent ? 1 : 2;
}

INLINE int is_steep(const Found *found, const double *sizes)
{
    double least = INFINITY;
    double most = 0;
    EACH(r, found->count) {
        least = lesser(sizes[found->nodes[r]], least);
        most = greater(sizes[found->nodes[r]], most);
    }
    return most >= STEEP * least;
}

/* The fit of the highest even degree up to `degree` that exists, and is `stable` if that is asked.
   Returns that degree, INCOMPLETE or CROWDED. */
static int fit_node(Fit *fit, int node, const double *T, const double *sizes, int degree,
                    int stable)
{
    for (; degree > 2; degree -= 2) {
        int status = fit_nearest(fit, node, T, degree, stable);
        if (status == INCOMPLETE) return INCOMPLETE;
        if (status && !(stable && is_steep(&fit->found, sizes))) return degree;
    }
    return fit_rings(fit, node, T, sizes[node], stable);
}

/* The DERIVATIVES in x of the polynomial in y = S x whose first coefficients these are. */
INLINE void derivatives_in_x(const double *S, const double *coefficients, double *out)
{
    double in_y[DIM][DIM], half_way[DIM][DIM] = {{0}};
    int d = DIM;
    EACH(i, DIM) for (int j = i; j < DIM; j++, d++) {
        in_y[i][j] = i == j ? 2 * coefficients[d] : coefficients[d];
        in_y[j][i] = in_y[i][j];
    }
    EACH(e, DERIVATIVES) out[e] = 0;
    EACH(i, DIM) EACH(k, DIM) out[i] += S[k * DIM + i] * coefficients[k];
    EACH(i, DIM) EACH(j, DIM) EACH(k, DIM) half_way[i][j] += in_y[i][k] * S[k * DIM + j];
    d = DIM;
    EACH(i, DIM) for (int j = i; j < DIM; j++, d++) {
        EACH(k, DIM) out[d] += S[k * DIM + i] * half_way[k][j];
    }
}

/* Writes a fit's nodes by rising global number, with their weights (nodes, DERIVATIVES). */
static void store_weights(const Fit *fit, const int *numbers, int *columns, double *weights)
{
    const Found *found = &fit->found;
    /* `columns` first holds places in the list of those found. */
    EACH(r, found->count) {
        int at = r;
        for (; at && numbers[found->nodes[columns[at - 1]]] > numbers[found->nodes[r]]; at--) {
            columns[at] = columns[at - 1];
        }
        columns[at] = r;
    }
    EACH(j, found->count) {
        double coefficients[DERIVATIVES];
        EACH(d, DERIVATIVES) coefficients[d] = fit->weights[d * found->room + columns[j]];
        derivatives_in_x(fit->S, coefficients, weights + j * DERIVATIVES);
        columns[j] = found->nodes[columns[j]];
    }
}

/* CSR rows of weights for `nodes`, as many as fit into `capacity` columns. metric is (points, DIM,
   DIM). Returns the number of rows, INCOMPLETE or CROWDED. marks, found and work are make_fit's. */
EXPORT long fit_weights(const double *points, const int *cells, const int *first,
                        const int *around, const int *complete, const int *numbers,
                        const double *metric, const double *sizes, long degree, long stable,
                        long room, int *marks, int *found, double *work, long count,
                        const int *nodes, const int *fewest, long capacity, int *starts, int *columns,
                        double *weights, int *degrees)
{
    Graph graph = {points, cells, first, around, complete};
    Fit fit = make_fit(graph, degree, room, marks, found, work);
    starts[0] = 0;
    for (long i = 0; i < count; i++) {
        if (starts[i] + room > capacity) return i;
        long node = nodes[i];
        const double *T = metric + node * DIM * DIM;
        fit.fewest = fewest[i];
        degrees[i] = fit_node(&fit, node, T, sizes, degree, stable);
        if (degrees[i] < 0) return degrees[i];
        store_weights(&fit, numbers, columns + starts[i], weights + (long)starts[i] * DERIVATIVES);
        starts[i + 1] = starts[i] + fit.found.count;
    }
    return count;
}

/* The same fits' polynomials for u, at the first `count` nodes: their scales S (count, DIM, DIM),
   and coefficients (count, terms), which come in zeroed. */
EXPORT long fit_polynomials(const double *points, const int *cells, const int *first,
                            const int *around, const int *complete, const double *metric,
                            const double *sizes, long degree, long room, int *marks,
                            int *found, double *work, long count, const double *u, double *scales,
                            double *coefficients, int *degrees)
{
    Graph graph = {points, cells, first, around, complete};
    Fit fit = make_fit(graph, degree, room, marks, found, work);
    for (long node = 0; node < count; node++) {
        degrees[node] = fit_node(&fit, node, metric + node * DIM * DIM, sizes, degree, 0);
        if (degrees[node] < 0) return degrees[node];
        double *differences = fit.weights;
        EACH(r, fit.found.count) differences[r] = fit.taper[r] * (u[fit.found.nodes[r]] - u[node]);
        best_fit(fit.squares, differences, coefficients + node * term_count(degree));
        memcpy(scales + node * DIM * DIM, fit.S, sizeof fit.S);
    }
    return count;
}
