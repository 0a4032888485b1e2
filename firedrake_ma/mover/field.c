/* Piecewise polynomials: their values anywhere, and their integrals over another mesh's cells.

   A cell has `size` corners, and is one simplex of n corners or, as a quadrilateral, two.
   coefficients is (cells, terms, width), for the monomials with the exponents (terms, n - 1) in
   the reference coordinates, counted from the reference cell's centre.
*/
#define MOST_DEGREE 15
/* A weight this near to 0 counts as 0, so cells that share a facet leave no slivers. */
#define ON_PLANE 1e-13

typedef struct {
    int n, size, degree, terms, width;
    const int *exponents;
} Basis;

typedef struct {
    const double *cells; /* (cells, size, DIM) */
    const double *coefficients;
} Field;

/* The point of the bilinear cell that is nearest to x, by Gauss-Newton steps. */
static void invert_bilinear(const double *cell, const double *x, double *place)
{
    place[0] = place[1] = 0;
    EACH(step, 20) {
        double s = place[0], t = place[1], along[2][DIM], gap[DIM];
        EACH(j, DIM) {
            double a = cell[j], b = cell[DIM + j] - a, c = cell[2 * DIM + j] - a;
            double twist = cell[3 * DIM + j] - a - b - c;
            along[0][j] = c + (t + 0.5) * twist;
            along[1][j] = b + (s + 0.5) * twist;
            gap[j] = x[j] - a - (s + 0.5) * along[0][j] - (t + 0.5) * b;
        }
        double ss = dot(along[0], along[0]), st = dot(along[0], along[1]);
        double tt = dot(along[1], along[1]), determinant = ss * tt - st * st;
        double ds = (tt * dot(along[0], gap) - st * dot(along[1], gap)) / determinant;
        double dt = (ss * dot(along[1], gap) - st * dot(along[0], gap)) / determinant;
        place[0] = lesser(greater(s + ds, -0.6), 0.6);
        place[1] = lesser(greater(t + dt, -0.6), 0.6);
        if (fabs(ds) + fabs(dt) < 1e-8) break;
    }
}

/* The monomials at the point that has these weights in the `simplex`, a part of the `cell`. */
INLINE void tabulate(Basis basis, const double *cell, const double *simplex,
                     const double *weights, double *monomials)
{
    double place[DIM], powers[DIM][MOST_DEGREE + 1];
    int d = basis.n - 1;
    if (basis.size == basis.n) {
        EACH(j, d) place[j] = weights[j + 1] - 1.0 / basis.n;
    } else {
        double x[DIM];
        combine(3, weights, simplex, x);
        invert_bilinear(cell, x, place);
    }
    EACH(j, d) {
        powers[j][0] = 1;
        EACH(k, basis.degree) powers[j][k + 1] = powers[j][k] * place[j];
    }
    EACH(m, basis.terms) {
        monomials[m] = 1;
        EACH(j, d) monomials[m] *= powers[j][basis.exponents[m * d + j]];
    }
}

/* Adds `factor` times the field in simplex s, at these weights. Leaves the `monomials` there. */
INLINE void add_value(Basis basis, Field field, const double *corners, long s,
                      const double *weights, double factor, double *monomials, double *value)
{
    long cell = basis.size == basis.n ? s : s / 2;
    const double *coefficients = field.coefficients + cell * basis.terms * basis.width;
    tabulate(basis, field.cells + cell * basis.size * DIM, corners + s * basis.n * DIM, weights,
             monomials);
    EACH(w, basis.width) {
        double sum = 0;
        EACH(m, basis.terms) sum += monomials[m] * coefficients[m * basis.width + w];
        value[w] += factor * sum;
    }
}

/* Adds to values (count, width) the field at the nearest place in its cells. `outside` gets each
   point's distance from there, over the width of that cell's box. */
EXPORT void read_field(long n, const double *corners, const double *boxes, const int *held,
                       long size, long degree, long terms, long width, const int *exponents,
                       const double *cells, const double *coefficients, long count,
                       const double *points, double *values, double *outside)
{
    Tree tree = {n, corners, boxes, held};
    Basis basis = {n, size, degree, terms, width, exponents};
    Field field = {cells, coefficients};
    long start = first_leaf(tree);
    for (long i = 0; i < count; i++) {
        const double *x = points + i * DIM;
        double weights[CORNERS], monomials[terms], distance2, diagonal[DIM];
        long leaf = n == CORNERS ? containing_leaf(tree, x, start, weights) : 0;
        outside[i] = 0;
        if (!leaf) {
            leaf = nearest_leaf(tree, x, start, NULL, 0, weights, &distance2);
            subtract(boxes + (2 * leaf + 1) * DIM, boxes + 2 * leaf * DIM, diagonal);
            outside[i] = leaf ? sqrt(distance2 / dot(diagonal, diagonal)) : INFINITY;
            if (!leaf) continue;
        }
        add_value(basis, field, corners, held[leaf], weights, 1, monomials, values + i * width);
        start = leaf;
    }
}

/* A simplex within a new one and an old one, by the weights of its corners in each. */
typedef struct {
    double in_new[CORNERS][CORNERS], in_old[CORNERS][CORNERS];
    double volume;
} Piece;

typedef struct {
    Basis basis;
    Field old, guess;
    const double *old_corners, *new_corners;
    long old_simplex, new_simplex;
    int points;
    const double *places, *weights;
    double *moments; /* (terms, width), of the new simplex's cell */
} Overlap;

static void integrate_piece(const Overlap *o, const Piece *piece)
{
    Basis basis = o->basis;
    EACH(q, o->points) {
        double in_new[CORNERS] = {0}, in_old[CORNERS] = {0}, sum = 0;
        double monomials[basis.terms], defect[basis.width];
        EACH(k, basis.n) EACH(l, basis.n) {
            in_new[l] += o->places[q * basis.n + k] * piece->in_new[k][l];
            in_old[l] += o->places[q * basis.n + k] * piece->in_old[k][l];
        }
        EACH(l, basis.n) sum += in_old[l];
        EACH(l, basis.n) in_old[l] /= sum;
        EACH(w, basis.width) defect[w] = 0;
        double weight = piece->volume * o->weights[q];
        add_value(basis, o->old, o->old_corners, o->old_simplex, in_old, weight, monomials, defect);
        add_value(basis, o->guess, o->new_corners, o->new_simplex, in_new, -weight, monomials,
                  defect);
        EACH(m, basis.terms) EACH(w, basis.width)
            o->moments[m * basis.width + w] += monomials[m] * defect[w];
    }
}

/* Integrates over the part of the piece that lies within the old simplex. An edge that crosses
   one of its sides is cut there, which leaves two simplices with fewer such edges. */
static void clip(const Overlap *o, const Piece *piece)
{
    int n = o->basis.n;
    int side = -1, in = 0, out = 0;
    EACH(l, n) {
        int highest = 0, lowest = 0;
        EACH(k, n) {
            if (piece->in_old[k][l] > piece->in_old[highest][l]) highest = k;
            if (piece->in_old[k][l] < piece->in_old[lowest][l]) lowest = k;
        }
        if (!(piece->in_old[highest][l] > ON_PLANE)) return;
        if (side < 0 && piece->in_old[lowest][l] < -ON_PLANE) side = l, in = highest, out = lowest;
    }
    if (side < 0) {
        integrate_piece(o, piece);
        return;
    }
    double t = piece->in_old[in][side] / (piece->in_old[in][side] - piece->in_old[out][side]);
    EACH(half, 2) {
        Piece cut = *piece;
        int replaced = half ? in : out;
        EACH(l, n) {
            cut.in_new[replaced][l] = (1 - t) * piece->in_new[in][l] + t * piece->in_new[out][l];
            cut.in_old[replaced][l] = (1 - t) * piece->in_old[in][l] + t * piece->in_old[out][l];
        }
        cut.in_old[replaced][side] = 0;
        cut.volume *= half ? 1 - t : t;
        clip(o, &cut);
    }
}

/* The whole new simplex. On a sphere the old one counts as the cone that it spans from the
   centre, and the weights in it are yet to be divided by their sum. */
INLINE Piece whole_piece(int n, const double *fresh, const double *old, const double *centre,
                         double volume)
{
    Piece piece = {.volume = volume};
    const double *apex = n == CORNERS ? old : centre;
    int first = n == CORNERS;
    double edges[DIM][DIM], dual[DIM][DIM], offset[DIM];
    EACH(k, DIM) subtract(old + (k + first) * DIM, apex, edges[k]);
    dual_basis(edges, dual);
    EACH(k, n) {
        double sum = 0;
        piece.in_new[k][k] = 1;
        subtract(fresh + k * DIM, apex, offset);
        EACH(l, DIM) sum += piece.in_old[k][l + first] = dot(dual[l], offset);
        if (first) piece.in_old[k][0] = 1 - sum;
    }
    return piece;
}

/* Adds to moments (new cells, terms, width) the integrals of each monomial times the field less
   the `guess`, over the supermesh: the common parts of the `count` new simplices and the old.
   The rule has `points` places and weights. Boxes count as meeting within the `margin`. */
EXPORT void integrate_overlaps(long n, const double *corners, const double *boxes, const int *held,
                               long size, long degree, long terms, long width,
                               const int *exponents, const double *cells,
                               const double *coefficients, long count, const double *new_corners,
                               const double *volumes, const double *new_cells,
                               const double *guess, const double *centre, double margin,
                               long points, const double *places, const double *weights,
                               double *moments)
{
    Tree tree = {n, corners, boxes, held};
    Overlap o = {{n, size, degree, terms, width, exponents}, {cells, coefficients},
                 {new_cells, guess}, corners, new_corners, 0, 0, points, places, weights};
    for (long s = 0; s < count; s++) {
        const double *fresh = new_corners + s * n * DIM;
        double own[2 * DIM];
        long stack[DEEPEST] = {1};
        bound(n, fresh, own);
        o.new_simplex = s;
        o.moments = moments + (size == n ? s : s / 2) * terms * width;
        for (int depth = 1; depth;) {
            long box = stack[--depth];
            if (gap2(tree, box, own, own + DIM) > margin * margin) continue;
            if (held[box] < 0) {
                stack[depth++] = 2 * box;
                stack[depth++] = 2 * box + 1;
                continue;
            }
            o.old_simplex = held[box];
            const double *old = corners + o.old_simplex * n * DIM;
            Piece piece = whole_piece(n, fresh, old, centre, volumes[s]);
            clip(&o, &piece);
        }
    }
}
