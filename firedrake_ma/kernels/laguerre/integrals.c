/* Integrals over a cell, and over its faces, of a density that is linear on each of some simplices.

   A simplex is cut by the cell's planes in its own barycentric coordinates, so it may be flat.
   A node of the simplices' tree that lies wholly in the cell is added at once.
*/

/* Faces are moved by this much, the same way for both their cells. On a grid one may else lie in a
   simplex's facet, and rounding would count it twice or never. Points are of about unit size. */
#define NUDGE 1e-13
#define NUDGE_ROOM (100 * NUDGE)

typedef struct {
    Tree tree;
    const double *corners; /* (count, CORNERS, DIM) */
    const double *weights; /* (count, CORNERS): the density there, times the simplex's volume */
    const double *sums;    /* (nodes, CORNERS): the first moments, and then the mass */
} Measure;

/* The cell lies where normal . y <= offset. */
typedef struct {
    double normal[DIM];
    double offset;
    double sums[CORNERS]; /* those of the density over the face, divided by |normal| */
    double slope[DIM];    /* the normal in the coordinates of the simplex at hand */
    int site;
} Plane;

/* The parts that cells have of simplices. `count` goes on rising when there is no more room. */
typedef struct {
    long count, room;
    int cell;
    int *pairs;       /* (room, 2): the cell and the simplex */
    double *products; /* (room, CORNERS, CORNERS): of the hat functions, over the whole volume */
} Overlaps;

typedef struct {
    Polytope cell, piece;
    Facet *facets;
    Plane *planes;
    int *active; /* the planes, with those first that cross the node at hand */
    int plane_count;
    double low[DIM], high[DIM];
    double sums[CORNERS];
    Overlaps *overlaps;
} Work;

/* The numbers in `memory` that each unit of `room` needs. */
EXPORT long work_width(void)
{
    return (2 * sizeof(Vertex) + 2 * sizeof(Facet) + sizeof(Plane)) / sizeof(double) + 2;
}

INLINE Work work_in(double *memory, long room)
{
    Work work = {{0, room, (Vertex *)memory}};
    work.piece = (Polytope){0, room, work.cell.vertices + room};
    work.planes = (Plane *)(work.piece.vertices + room);
    work.facets = (Facet *)(work.planes + room);
    work.active = (int *)(work.facets + 2 * room);
    return work;
}

INLINE double weight_at(const double *weights, const double *place)
{
    double weight = weights[0];
    EACH(j, DIM) weight += place[j] * (weights[j + 1] - weights[0]);
    return weight;
}

/* Adds the moments and the mass of the simplex with these `count` places, whose size is given. */
INLINE void add_part(int count, const double **places, const double *weights, double size,
                     double *sums)
{
    double total = 0, middle[DIM] = {0}, products[DIM] = {0};
    EACH(k, count) {
        double weight = weight_at(weights, places[k]);
        total += weight;
        EACH(j, DIM) middle[j] += places[k][j];
        EACH(j, DIM) products[j] += weight * places[k][j];
    }
    EACH(j, DIM) sums[j] += size * (1.0 / (count * (count + 1))) * (total * middle[j] + products[j]);
    sums[DIM] += size * (1.0 / count) * total;
}

/* Adds sums in a simplex's coordinates to those in space. */
INLINE void add_placed(const double *corners, const double *local, double *sums)
{
    EACH(j, DIM) {
        sums[j] += local[DIM] * corners[j];
        EACH(k, DIM) sums[j] += local[k] * (corners[(k + 1) * DIM + j] - corners[j]);
    }
    sums[DIM] += local[DIM];
}

INLINE void add_products(const double **places, double size, double products[CORNERS][CORNERS])
{
    double hats[CORNERS][CORNERS], totals[CORNERS] = {0};
    EACH(k, CORNERS) {
        hats[k][0] = 1;
        EACH(j, DIM) hats[k][0] -= places[k][j];
        EACH(j, DIM) hats[k][j + 1] = places[k][j];
        EACH(a, CORNERS) totals[a] += hats[k][a];
    }
    EACH(a, CORNERS) EACH(b, CORNERS) {
        double sum = totals[a] * totals[b];
        EACH(k, CORNERS) sum += hats[k][a] * hats[k][b];
        products[a][b] += size / (CORNERS * (CORNERS + 1)) * sum;
    }
}

/* Adds the integrals over the work's piece of simplex s, as cones from its first vertex. */
INLINE void add_piece(Work *work, const double *corners, const double *weights, long s)
{
    const Vertex *vertices = work->piece.vertices;
    double local[CORNERS] = {0}, products[CORNERS][CORNERS] = {{0}};
    int count = list_facets(&work->piece, work->facets);
    EACH(f, count) {
        Facet facet = work->facets[f];
        const double *places[CORNERS];
        double points[DIM][DIM], normal[DIM], rise[DIM];
        EACH(k, DIM) places[k] = vertices[facet.corners[k]].x;
        EACH(k, DIM) EACH(j, DIM) points[k][j] = places[k][j];
        places[DIM] = vertices[0].x;
        facet_normal(points[0], normal);
        subtract(places[0], places[DIM], rise);
        double size = fabs(dot(normal, rise));
        if (size > 0) add_part(CORNERS, places, weights, size, local);
        if (work->overlaps) add_products(places, size, products);
        if (facet.label == WALL) continue;

        Plane *plane = work->planes + facet.label;
        double area = DIM * fabs(dot(normal, plane->slope)) / dot(plane->slope, plane->slope);
        double on_face[CORNERS] = {0};
        add_part(DIM, places, weights, area, on_face);
        add_placed(corners, on_face, plane->sums);
    }
    add_placed(corners, local, work->sums);

    Overlaps *out = work->overlaps;
    if (out && out->count++ < out->room) {
        out->pairs[2 * out->count - 2] = out->cell;
        out->pairs[2 * out->count - 1] = s;
        memcpy(out->products + (out->count - 1) * CORNERS * CORNERS, products, sizeof products);
    }
}

/* Returns 0 if there is no room. */
static int add_simplex(Work *work, Measure measure, long s, int active)
{
    const double *corners = measure.corners + s * CORNERS * DIM;
    int crossing[active + 1], count = 0;
    double offsets[active + 1];
    EACH(a, active) {
        Plane *plane = work->planes + work->active[a];
        double heights[CORNERS], lowest = INFINITY, highest = -INFINITY;
        EACH(k, CORNERS) {
            heights[k] = dot(plane->normal, corners + k * DIM) - plane->offset;
            lowest = lesser(heights[k], lowest);
            highest = greater(heights[k], highest);
        }
        if (lowest > 0) return 1;
        EACH(j, DIM) plane->slope[j] = heights[j + 1] - heights[0];
        offsets[count] = -heights[0];
        crossing[count] = work->active[a];
        count += highest > 0;
    }
    work->piece.count = CORNERS;
    memcpy(work->piece.vertices, SIMPLEX, sizeof SIMPLEX);
    EACH(c, count) {
        if (!cut(&work->piece, work->planes[crossing[c]].slope, offsets[c], 0, crossing[c])) return 0;
    }
    if (work->piece.count) add_piece(work, corners, measure.weights + s * CORNERS, s);
    return 1;
}

INLINE int is_apart(const Work *work, const double *low, const double *high)
{
    int apart = 0;
    EACH(j, DIM) apart |= (low[j] > work->high[j]) | (high[j] < work->low[j]);
    return apart;
}

static int add_node(Work *work, Measure measure, long node, int active)
{
    const double *low = measure.tree.boxes + node * 2 * DIM;
    const double *high = low + DIM;
    int crossing = 0;
    EACH(a, active) {
        int index = work->active[a];
        const Plane *plane = work->planes + index;
        double lowest = -plane->offset, highest = -plane->offset;
        EACH(j, DIM) {
            lowest += lesser(plane->normal[j] * low[j], plane->normal[j] * high[j]);
            highest += greater(plane->normal[j] * low[j], plane->normal[j] * high[j]);
        }
        if (lowest > 0) return 1;
        if (highest <= 0) continue;
        work->active[a] = work->active[crossing];
        work->active[crossing++] = index;
    }
    if (!crossing && !work->overlaps) {
        EACH(j, CORNERS) work->sums[j] += measure.sums[node * CORNERS + j];
    } else if (is_leaf(measure.tree, node)) {
        Span span = items_of(measure.tree.count, node);
        for (long s = span.first; s < span.end; s++) {
            if (!add_simplex(work, measure, s, crossing)) return 0;
        }
    } else {
        for (long child = 2 * node; child < 2 * node + 2; child++) {
            const double *box = measure.tree.boxes + child * 2 * DIM;
            if (!is_apart(work, box, box + DIM) && !add_node(work, measure, child, crossing)) return 0;
        }
    }
    return 1;
}

/* The planes of the work's cell, which is that of site i, and its bounding box. */
static void list_planes(Work *work, Sites sites, long i)
{
    work->plane_count = 0;
    EACH(j, DIM) work->low[j] = INFINITY;
    EACH(j, DIM) work->high[j] = -INFINITY;
    EACH(v, work->cell.count) {
        const Vertex *vertex = work->cell.vertices + v;
        EACH(j, DIM) work->low[j] = lesser(vertex->x[j] - NUDGE_ROOM, work->low[j]);
        EACH(j, DIM) work->high[j] = greater(vertex->x[j] + NUDGE_ROOM, work->high[j]);
        EACH(k, EDGES) {
            int site = vertex->label[k];
            int is_listed = site == WALL;
            EACH(p, work->plane_count) is_listed |= work->planes[p].site == site;
            if (is_listed) continue;
            Plane *plane = work->planes + work->plane_count;
            *plane = (Plane){.offset = sites.u[site] - sites.u[i], .site = site};
            subtract(sites.x + (long)site * DIM, sites.x + i * DIM, plane->normal);
            plane->offset += (site > i ? NUDGE : -NUDGE) * sqrt(dot(plane->normal, plane->normal));
            work->active[work->plane_count] = work->plane_count;
            work->plane_count++;
        }
    }
}

/* Cuts the cell of site i, and leaves its integrals in `work`. Returns 0 if there is no room. */
static int integrate_cell(Work *work, Sites sites, Measure measure, const Polytope *box, long i,
                          long count, const int *likely)
{
    if (!cut_cell(sites, i, box, count, likely, &work->cell)) return 0;
    list_planes(work, sites, i);
    EACH(j, CORNERS) work->sums[j] = 0;
    return !work->cell.count || add_node(work, measure, 1, work->plane_count);
}

/* sums (nodes, CORNERS): see Measure. */
EXPORT void sum_nodes(long count, long depth, const double *corners, const double *weights,
                      double *sums)
{
    const double *places[CORNERS];
    EACH(k, CORNERS) places[k] = SIMPLEX[k].x;
    for (long node = (2L << depth) - 1; node > 0; node--) {
        double *own = sums + node * CORNERS;
        if (!(node >> depth)) {
            EACH(j, CORNERS) own[j] = sums[2 * node * CORNERS + j] + sums[(2 * node + 1) * CORNERS + j];
            continue;
        }
        EACH(j, CORNERS) own[j] = 0;
        Span span = items_of(count, node);
        for (long s = span.first; s < span.end; s++) {
            double local[CORNERS] = {0};
            add_part(CORNERS, places, weights + s * CORNERS, 1, local);
            add_placed(corners + s * CORNERS * DIM, local, own);
        }
    }
}
