/* Point location by walking from cell to cell. cells is (count, CORNERS). */

/* neighbours[c][k]: the cell across the facet opposite vertex k, or -1. home[v]: a cell at v.
   first (points + 2, zeroed) and around (count CORNERS) are work space. */
EXPORT void connect_cells(long count, const int *cells, long points, int *first, int *around,
                          int *neighbours, int *home)
{
    for (long e = 0; e < count * CORNERS; e++) {
        first[cells[e] + 2]++;
        neighbours[e] = -1;
        home[cells[e]] = e / CORNERS;
    }
    for (long v = 0; v < points; v++) first[v + 2] += first[v + 1];
    for (long e = 0; e < count * CORNERS; e++) around[first[cells[e] + 1]++] = e / CORNERS;
    for (long c = 0; c < count; c++) {
        const int *cell = cells + c * CORNERS;
        EACH(k, CORNERS) {
            if (neighbours[c * CORNERS + k] >= 0) continue;
            int pivot = cell[(k + 1) % CORNERS];
            for (int e = first[pivot + 1] - 1; around[e] > c; e--) {
                const int *other = cells + (long)around[e] * CORNERS;
                int shared = 0, apart = 0;
                EACH(j, CORNERS) {
                    int same = 0;
                    for (int l = 1; l < CORNERS; l++) same |= other[j] == cell[(k + l) % CORNERS];
                    shared += same;
                    apart += same ? 0 : j;
                }
                if (shared == DIM) {
                    neighbours[c * CORNERS + k] = around[e];
                    neighbours[(long)around[e] * CORNERS + apart] = c;
                    break;
                }
            }
        }
    }
}

/* maps (count, CORNERS, DIM): vertex 0, then the gradients of the other vertices' weights. */
EXPORT void cell_maps(long count, const int *cells, const double *points, double *maps)
{
    for (long c = 0; c < count; c++, cells += CORNERS, maps += CORNERS * DIM) {
        double edges[DIM][DIM], *rows = maps + DIM;
        memcpy(maps, points + (long)cells[0] * DIM, DIM * sizeof(double));
        EACH(k, DIM) subtract(points + (long)cells[k + 1] * DIM, maps, edges[k]);
#if DIM == 2
        rows[0] = edges[1][1], rows[1] = -edges[1][0];
        rows[2] = -edges[0][1], rows[3] = edges[0][0];
#else
        EACH(k, 3) cross(edges[(k + 1) % 3], edges[(k + 2) % 3], rows + 3 * k);
#endif
        double scale = 1 / dot(rows, edges[0]);
        EACH(j, DIM * DIM) rows[j] *= scale;
    }
}

/* The weights of x in a cell. Returns the least, and sets `exit` to its vertex. */
INLINE double weigh(const double *map, const double *x, double *weights, int *exit)
{
    double offset[DIM], least = 1;
    subtract(x, map, offset);
    EACH(k, DIM) least -= weights[k + 1] = dot(map + (k + 1) * DIM, offset);
    weights[0] = least;
    *exit = 0;
    EACH(k, DIM) {
        *exit = weights[k + 1] < least ? k + 1 : *exit;
        least = lesser(weights[k + 1], least);
    }
    return least;
}

/* The slow walk: it leaves by a random facet that faces x, so it cannot cycle, and slides
   along the boundary. Returns a cell that holds x to within `tolerance`, or -1. */
static int wander(int cell, const double *x, const double *maps, const int *neighbours,
                  double tolerance, long patience, double *weights)
{
    unsigned state = 1;
    for (int exit; patience--;) {
        if (weigh(maps + (long)cell * CORNERS * DIM, x, weights, &exit) >= -tolerance) return cell;
        int next = -1;
        state = state * 1664525u + 1013904223u;
        EACH(j, CORNERS) {
            int k = (j + (state >> 16)) % CORNERS, across = neighbours[(long)cell * CORNERS + k];
            if (weights[k] < 0 && across >= 0) next = across;
        }
        if (next < 0) break;
        cell = next;
    }
    return -1;
}

/* Fills a stencil's vertices and weights. steps is (count, per_node), with per_node 1 or m.
   Each walk starts where the same direction ended for the node before in `order`, nearby.
   A point that is not reached gets the vertex -1. Returns the number of those. */
EXPORT long walk(long count, const int *order, const int *nodes, const double *points,
                 long per_node, const double *all_steps, long m, const double *directions,
                 long cell_count, const int *cells, const double *maps, const int *neighbours,
                 const int *home, double tolerance, int *last, int *all_vertices,
                 double *point_weights)
{
    long missed = 0;
    double before[DIM] = {INFINITY};
    for (long n = 0; n < count; n++) {
        long i = order[n];
        const double *centre = points + (long)nodes[i] * DIM, *steps = all_steps + i * per_node;
        int *vertices = all_vertices + 2 * i * m * CORNERS;
        double *weights = point_weights + 2 * i * m * DIM;
        subtract(centre, before, before);
        if (dot(before, before) > steps[0] * steps[0]) EACH(p, 2 * m) last[p] = home[nodes[i]];
        memcpy(before, centre, sizeof before);
        for (int p = 0; p < 2 * m; p++, vertices += CORNERS, weights += DIM) {
            double x[DIM], found[CORNERS], least = -1;
            double step = (1 - 2 * (p & 1)) * steps[per_node > 1 ? p / 2 : 0];
            EACH(j, DIM) x[j] = centre[j] + step * directions[p / 2 * DIM + j];
            int cell = last[p], exit;
            for (int left = 256; cell >= 0 && left; left--) {
                least = weigh(maps + (long)cell * CORNERS * DIM, x, found, &exit);
                if (least >= -1e-14) break;
                cell = neighbours[(long)cell * CORNERS + exit];
            }
            if (!(least >= -1e-14)) {
                long patience = 100 + cell_count;
                cell = wander(home[nodes[i]], x, maps, neighbours, tolerance,
                              patience < 20000 ? patience : 20000, found);
            }
            if (cell < 0) {
                last[p] = home[nodes[i]];
                EACH(k, CORNERS) vertices[k] = -1;
                missed++;
                continue;
            }
            if (least < 0) {
                /* A negative weight, however small, would break monotonicity. */
                double sum = 0;
                EACH(k, CORNERS) sum += found[k] = greater(found[k], 0);
                EACH(k, CORNERS) found[k] /= sum;
            }
            last[p] = cell;
            memcpy(vertices, cells + (long)cell * CORNERS, CORNERS * sizeof(int));
            memcpy(weights, found + 1, DIM * sizeof(double));
        }
    }
    return missed;
}
