/* The value at one site that gives its cell a given volume, with all other values held.

   It lies some depth below the envelope of the others. The cell then holds that face's slope, so
   it is never empty, and is cut from a box about that slope which is not much larger than itself.
   That keeps the rounding small, however steep u is.
*/
#define CELL_TOO_LARGE (-1)
/* The first box is this many times as wide as a round cell, and grows by as much if it is too
   small. A smaller factor cuts stretched cells more often, and a larger one costs digits. */
#define BOX_GROWTH 64
/* The least depth, in rounding errors. A shallower cell has no shape to speak of. */
#define LEAST_DEPTH 8
/* Newton's last step is taken unchecked from this share of the depth. The search starts from the
   site's own value, so that errs by the square of the residual. Less costs cuts, and more steps. */
#define LAST_STEP 0.2
/* Enough to widen the box over all decades, and to bisect. */
#define MOST_CUTS 100

typedef struct {
    Polytope cell;
    Facet *facets;
    int count;
    int *neighbours;
    double *weights; /* the volume's derivative in each neighbour's value */
    double volume;
    double centroid[DIM];
} Cell;

/* The numbers in `memory` that each unit of `room` needs. */
EXPORT long cell_width(void) { return (sizeof(Vertex) + 2 * sizeof(Facet)) / sizeof(double) + 3; }

INLINE Cell cell_in(double *memory, long room)
{
    Cell cell = {{0, room, (Vertex *)memory}};
    cell.weights = (double *)(cell.cell.vertices + room);
    cell.facets = (Facet *)(cell.weights + room);
    cell.neighbours = (int *)(cell.facets + 2 * room);
    return cell;
}

/* The facet's measure, over the length of its `normal`. */
INLINE double facet_weight(const Vertex *vertices, const Facet *facet, const double *normal)
{
    double edges[DIM - 1][DIM], across[DIM];
    EACH(k, DIM - 1) subtract(vertices[facet->corners[k + 1]].x, vertices[facet->corners[0]].x, edges[k]);
#if DIM == 2
    across[0] = edges[0][1];
    across[1] = -edges[0][0];
#else
    cross(edges[0], edges[1], across);
#endif
    return fabs(dot(across, normal)) / ((DIM - 1) * dot(normal, normal));
}

/* Sums the cones from `apex` over the facets. Returns 0 if a wall of the box is among them. */
static int measure_cell(Cell *cell, Sites sites, long i, const double *apex)
{
    const Vertex *vertices = cell->cell.vertices;
    int facet_count = list_facets(&cell->cell, cell->facets);
    double moment[DIM] = {0};
    int is_whole = 1;
    cell->count = 0;
    cell->volume = 0;
    EACH(f, facet_count) {
        const Facet *facet = cell->facets + f;
        if (facet->label == WALL) {
            is_whole = 0;
            continue;
        }
        double normal[DIM];
        subtract(sites.x + (long)facet->label * DIM, sites.x + i * DIM, normal);
        double weight = facet_weight(vertices, facet, normal);
        double cone = weight * (sites.u[facet->label] - sites.u[i] - dot(normal, apex)) / DIM;
        cell->volume += cone;
        EACH(k, DIM) EACH(j, DIM) moment[j] += cone * (vertices[facet->corners[k]].x[j] - apex[j]);
        /* The facets of one face come in turn. */
        if (!cell->count || cell->neighbours[cell->count - 1] != facet->label) {
            cell->neighbours[cell->count] = facet->label;
            cell->weights[cell->count++] = 0;
        }
        cell->weights[cell->count - 1] += weight;
    }
    EACH(j, DIM) cell->centroid[j] = apex[j] + moment[j] / (CORNERS * cell->volume);
    return is_whole;
}

INLINE void take_face(Cell *cell, const Face *face)
{
    cell->count = CORNERS;
    memcpy(cell->neighbours, face->sites, sizeof face->sites);
    memcpy(cell->weights, face->weights, sizeof face->weights);
    memcpy(cell->centroid, face->slope, sizeof face->slope);
}

/* The depth below `face` at which the cell has the volume `mass`, sought from `depth` if that is
   positive. `growth` gets the volume's derivative in it. Returns CELL_TOO_LARGE if there is no room. */
static double find_depth(Cell *cell, Sites sites, long i, const Face *face, double mass,
                         double depth, double *growth)
{
    sites.rounding = rounding_of(sites, face);
    double least = LEAST_DEPTH * sites.rounding;
    double width = pow(mass, 1.0 / DIM);
    double radius = BOX_GROWTH * width + least / sqrt(__DBL_EPSILON__);
    double shallow = 0, deep = INFINITY, nearest2 = INFINITY;
    EACH(k, CORNERS) nearest2 = lesser(dot(face->offsets[k], face->offsets[k]), nearest2);
    depth = greater(depth > 0 ? depth : width * sqrt(nearest2) / 2, least);
    EACH(attempt, MOST_CUTS) {
        double low[DIM], high[DIM];
        EACH(j, DIM) low[j] = face->slope[j] - radius;
        EACH(j, DIM) high[j] = face->slope[j] + radius;
        Vertex corners[BOX_ROOM];
        Polytope box = {0, BOX_ROOM, corners};
        start_as_box(&box, low, high);
        sites.u[i] = face->height - depth;
        depth = face->height - sites.u[i];
        if (!cut_cell(sites, i, &box, cell->count, cell->neighbours, &cell->cell)) return CELL_TOO_LARGE;
        if (!measure_cell(cell, sites, i, face->slope)) {
            radius *= BOX_GROWTH;
            continue;
        }
        *growth = 0;
        EACH(k, cell->count) *growth += cell->weights[k];
        if (cell->volume > mass && depth < 2 * least) {
            take_face(cell, face);
            return depth * mass / cell->volume;
        }
        *(cell->volume > mass ? &deep : &shallow) = depth;

        /* The volume's DIM-th root is concave in the depth, so Newton's steps end too shallow. */
        double ratio = mass / cell->volume;
        double next = depth + DIM * cell->volume * (pow(ratio, 1.0 / DIM) - 1) / *growth;
        if (fabs(next - depth) <= LAST_STEP * depth + sites.rounding) return next;
        if (deep - shallow <= sites.rounding) break;
        if (next <= shallow) next = depth * ratio;
        if (!(shallow < next && next < deep)) next = isfinite(deep) ? (shallow + deep) / 2 : 4 * depth;
        depth = greater(next, least);
    }
    return deep - shallow <= sites.rounding ? depth : NAN;
}

/* For each of the `chosen` sites (size), the value that gives its cell its due of `masses`.

   It writes those `values`, their `depths`, their derivatives `by_mass`, and the cells' `centroids`.
   Their derivatives in the other values go to a row of `neighbours` and `weights` (capacity), and
   starts[size] counts those even if there are more. `likely` has such rows from an earlier call.
   With `in_turn`, each value replaces that in u at once. Returns 0, or CELL_TOO_LARGE. */
EXPORT long balance_cells(long count, long depth, const double *boxes, const double *x, double *u,
                          double *bounds, double rounding, long room, double *memory, long size,
                          const int *chosen, const double *masses, const int *likely_starts,
                          const int *likely, long in_turn, double *values, double *depths,
                          double *by_mass, double *centroids, long capacity, int *starts,
                          int *neighbours, double *weights)
{
    Sites sites = {{count, depth, boxes}, x, u, bounds, rounding};
    Cell cell = cell_in(memory, room);
    long used = 0;
    starts[0] = 0;
    for (long row = 0; row < size; row++) {
        long i = chosen[row];
        long hints = likely_starts[row + 1] - likely_starts[row];
        const int *hinted = likely + likely_starts[row];
        double own = u[i], growth = INFINITY;
        Face face;
        u[i] = INFINITY;
        int is_inside = find_face(sites, x + i * DIM, hints, hinted, &face);
        depths[row] = is_inside ? 0 : NAN;
        if (!is_inside) {
            cell.count = 0;
        } else if (masses[row] > 0) {
            if (hints > room) return CELL_TOO_LARGE;
            cell.count = hints;
            memcpy(cell.neighbours, hinted, hints * sizeof(int));
            depths[row] = find_depth(&cell, sites, i, &face, masses[row], face.height - own, &growth);
            if (depths[row] == CELL_TOO_LARGE) return CELL_TOO_LARGE;
        } else {
            take_face(&cell, &face);
        }
        values[row] = face.height - depths[row];
        by_mass[row] = -1 / growth;
        memcpy(centroids + row * DIM, cell.centroid, sizeof cell.centroid);
        u[i] = own;
        if (in_turn && is_inside) set_potential(sites, i, values[row]);

        double sum = 0;
        EACH(k, cell.count) sum += cell.weights[k];
        EACH(k, cell.count) {
            if (used++ >= capacity) continue;
            neighbours[used - 1] = cell.neighbours[k];
            weights[used - 1] = cell.weights[k] / sum;
        }
        starts[row + 1] = used;
    }
    return 0;
}
