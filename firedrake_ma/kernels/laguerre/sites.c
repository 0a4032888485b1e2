/* The Laguerre cell of site i is where y . x_i - u_i is the highest of all sites' planes.

   Each cell is cut from a box on its own. A node of the sites' tree holds an affine lower bound
   of its u, so a search can pass over all of the node's sites at once.
*/

typedef struct {
    Tree tree;
    const double *x;
    double *u;
    double *bounds; /* (nodes, CORNERS): u >= bound[DIM] + bound . x */
    double rounding;
} Sites;

/* Solves A x = b in place. A is positive definite. */
INLINE void solve_positive(double A[DIM][DIM], double *b)
{
    EACH(k, DIM) EACH(r, DIM) {
        if (r == k) continue;
        double factor = A[r][k] / A[k][k];
        EACH(c, DIM) A[r][c] -= factor * A[k][c];
        b[r] -= factor * b[k];
    }
    EACH(k, DIM) b[k] /= A[k][k];
}

/* The slope is fitted by least squares. Any slope gives a true bound, and this one a close one. */
EXPORT void bound_potentials(long count, long depth, const double *x, const double *u,
                             double *bounds)
{
    EACH(j, DIM) bounds[j] = 0;
    for (long node = 1; node < 2L << depth; node++) {
        Span span = items_of(count, node);
        const double *inherited = bounds + node / 2 * CORNERS;
        double sum[CORNERS] = {0}, A[DIM][DIM] = {{0}}, b[DIM] = {0};
        for (long i = span.first; i < span.end; i++) {
            double offset[DIM];
            subtract(x + i * DIM, x + span.first * DIM, offset);
            double rest = u[i] - u[span.first] - dot(inherited, offset);
            EACH(r, DIM) EACH(c, DIM) A[r][c] += offset[r] * offset[c];
            EACH(r, DIM) b[r] += offset[r] * rest;
            EACH(r, DIM) sum[r] += offset[r];
            sum[DIM] += rest;
        }
        double each = 1.0 / (span.end - span.first);
        double trace = 0;
        EACH(r, DIM) trace += A[r][r];
        EACH(r, DIM) EACH(c, DIM) A[r][c] -= each * sum[r] * sum[c];
        EACH(r, DIM) b[r] -= each * sum[r] * sum[DIM];
        /* Across sites that lie in a plane, the parent's slope stays. */
        EACH(r, DIM) A[r][r] += 1e-9 * trace + 1e-300;
        solve_positive(A, b);

        double slope[DIM], least = INFINITY;
        EACH(j, DIM) slope[j] = inherited[j] + b[j];
        for (long i = span.first; i < span.end; i++) {
            least = lesser(u[i] - dot(slope, x + i * DIM), least);
        }
        memcpy(bounds + node * CORNERS, slope, sizeof slope);
        bounds[node * CORNERS + DIM] = least;
    }
}

INLINE void set_potential(Sites sites, long i, double value)
{
    sites.u[i] = value;
    for (long node = leaf_of(sites.tree, i); node; node /= 2) {
        double *bound = sites.bounds + node * CORNERS;
        bound[DIM] = lesser(value - dot(bound, sites.x + i * DIM), bound[DIM]);
    }
}

INLINE double plane_at(Sites sites, long i, const double *y)
{
    return dot(y, sites.x + i * DIM) - sites.u[i];
}

/* No plane of the node's sites is higher at y. */
INLINE double ceiling_at(Sites sites, long node, const double *y)
{
    const double *bound = sites.bounds + node * CORNERS;
    const double *low = sites.tree.boxes + node * 2 * DIM;
    double sum = -bound[DIM];
    EACH(j, DIM) sum += greater((y[j] - bound[j]) * low[j], (y[j] - bound[j]) * low[DIM + j]);
    return sum;
}

INLINE int cut_by_site(Sites sites, long i, long j, Polytope *cell)
{
    double normal[DIM];
    subtract(sites.x + j * DIM, sites.x + i * DIM, normal);
    return cut(cell, normal, sites.u[j] - sites.u[i], sites.rounding, j);
}

/* The cell at hand, with a copy of its vertices that the processor can test LANES at a time. */
#define LANES 4
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef long Bits __attribute__((vector_size(8 * LANES), aligned(8)));

typedef struct {
    long site;
    Polytope *cell;
    int groups;
    Lanes (*lanes)[CORNERS]; /* the coordinates, and then the site's plane there plus rounding */
} Search;

INLINE void copy_vertices(const Sites *sites, Search *search)
{
    const Polytope *cell = search->cell;
    search->groups = (cell->count + LANES - 1) / LANES;
    EACH(g, search->groups) EACH(l, LANES) {
        int v = g * LANES + l;
        const double *y = cell->vertices[v < cell->count ? v : 0].x;
        EACH(j, DIM) search->lanes[g][j][l] = y[j];
        search->lanes[g][DIM][l] = plane_at(*sites, search->site, y) + sites->rounding;
    }
}

INLINE int is_any(Bits bits) { return (bits[0] | bits[1] | bits[2] | bits[3]) != 0; }

/* Whether ceiling_at is above the site's own plane at any vertex. */
INLINE int node_reaches(const Sites *sites, const Search *search, long node)
{
    const double *bound = sites->bounds + node * CORNERS;
    const double *low = sites->tree.boxes + node * 2 * DIM;
    Bits above = {0};
    EACH(g, search->groups) {
        Lanes sum = -bound[DIM] - search->lanes[g][DIM];
        EACH(j, DIM) {
            Lanes gap = search->lanes[g][j] - bound[j];
            Lanes size = (Lanes)((Bits)gap & __LONG_MAX__);
            sum += gap * ((low[DIM + j] + low[j]) / 2) + size * ((low[DIM + j] - low[j]) / 2);
        }
        above |= sum > 0;
    }
    return is_any(above);
}

INLINE int site_reaches(const Sites *sites, const Search *search, long other)
{
    Bits above = {0};
    EACH(g, search->groups) {
        Lanes sum = -sites->u[other] - search->lanes[g][DIM];
        EACH(j, DIM) sum += search->lanes[g][j] * sites->x[other * DIM + j];
        above |= sum > 0;
    }
    return is_any(above);
}

/* Call it for a node that reaches the cell. */
static int cut_by_node(const Sites *sites, Search *search, long node)
{
    if (is_leaf(sites->tree, node)) {
        Span span = items_of(sites->tree.count, node);
        for (long j = span.first; j < span.end; j++) {
            if (!site_reaches(sites, search, j)) continue;
            if (!cut_by_site(*sites, search->site, j, search->cell)) return 0;
            copy_vertices(sites, search);
        }
        return 1;
    }
    /* The child that is nearer in the tree's order is mostly so in space. */
    long nearer = search->site >= items_of(sites->tree.count, 2 * node).end;
    EACH(k, 2) {
        long child = 2 * node + (nearer ^ k);
        if (node_reaches(sites, search, child) && !cut_by_node(sites, search, child)) return 0;
    }
    return 1;
}

/* Cuts `box` down to the cell of site i, first by its `likely` neighbours. Returns 0 if there is
   no room. */
static int cut_cell(Sites sites, long i, const Polytope *box, long count, const int *likely,
                    Polytope *cell)
{
    cell->count = box->count;
    memcpy(cell->vertices, box->vertices, box->count * sizeof(Vertex));
    EACH(k, count) if (!cut_by_site(sites, i, likely[k], cell)) return 0;
    Lanes lanes[cell->room / LANES + 1][CORNERS];
    Search search = {i, cell, 0, lanes};
    copy_vertices(&sites, &search);
    long node = leaf_of(sites.tree, i);
    if (!cut_by_node(&sites, &search, node)) return 0;
    for (; node > 1; node /= 2) {
        if (node_reaches(&sites, &search, node ^ 1) && !cut_by_node(&sites, &search, node ^ 1))
            return 0;
    }
    return 1;
}

static void raise_best(Sites sites, long node, const double *y, int *best, double *height)
{
    if (ceiling_at(sites, node, y) <= *height) return;
    if (!is_leaf(sites.tree, node)) {
        long higher = ceiling_at(sites, 2 * node + 1, y) > ceiling_at(sites, 2 * node, y);
        raise_best(sites, 2 * node + higher, y, best, height);
        raise_best(sites, 2 * node + !higher, y, best, height);
        return;
    }
    Span span = items_of(sites.tree.count, node);
    for (long j = span.first; j < span.end; j++) {
        if (plane_at(sites, j, y) <= *height) continue;
        *height = plane_at(sites, j, y);
        *best = j;
    }
}

/* owners (size): the site in whose cell each of `points` lies. */
EXPORT void find_owners(long count, long depth, const double *boxes, const double *x, double *u,
                        double *bounds, long size, const double *points, int *owners)
{
    Sites sites = {{count, depth, boxes}, x, u, bounds, 0};
    int best = 0;
    for (long p = 0; p < size; p++) {
        double height = plane_at(sites, best, points + p * DIM);
        raise_best(sites, 1, points + p * DIM, &best, &height);
        owners[p] = best;
    }
}
