/* The cells of the `chosen` sites (size), which are among a rank's own, from `first` on.

   `likely` and its `likely_starts` list, for each of its own, the sites that are cut by first.
   `box` (2, DIM) holds the measure. `memory` has work_width() numbers for each unit of `room`.
*/
#define NO_ROOM (-1)
/* A cell's mass is sought by at most so many cuts: enough to cross twelve decades, and bisect. */
#define MOST_TRIES 40
/* A search that has found no bracket lengthens its step by this factor. */
#define STRIDE 4

/* Writes `totals` (size, CORNERS): each cell's first moments and mass. Its faces go to a row of
   `neighbours` and `faces` (capacity, CORNERS), with the same sums over each face, divided by the
   sites' distance. With `pair_room` above 0, it lists the Overlaps too.
   Returns NO_ROOM, or the number of overlaps. starts[size] is the number of faces, even if
   `capacity` is too small for them. */
EXPORT long integrate_cells(long count, long depth, const double *boxes, const double *x, double *u,
                            double *bounds, double rounding, long simplices, long simplex_depth,
                            const double *simplex_boxes, const double *corners,
                            const double *weights, const double *sums, const double *box,
                            long first, const int *likely_starts, const int *likely, long room,
                            double *memory, long size, const int *chosen, double *totals,
                            long capacity, int *starts, int *neighbours, double *faces,
                            long pair_room, int *pairs, double *products)
{
    Sites sites = {{count, depth, boxes}, x, u, bounds, rounding};
    Measure measure = {{simplices, simplex_depth, simplex_boxes}, corners, weights, sums};
    Overlaps overlaps = {0, pair_room, 0, pairs, products};
    Work work = work_in(memory, room);
    work.overlaps = pair_room ? &overlaps : NULL;
    Vertex box_vertices[BOX_ROOM];
    Polytope whole = {0, BOX_ROOM, box_vertices};
    start_as_box(&whole, box, box + DIM);

    long used = 0;
    starts[0] = 0;
    for (long row = 0; row < size; row++) {
        long i = chosen[row];
        const int *own = likely_starts + i - first;
        overlaps.cell = i;
        if (!integrate_cell(&work, sites, measure, &whole, i, own[1] - own[0], likely + own[0]))
            return NO_ROOM;
        memcpy(totals + row * CORNERS, work.sums, sizeof work.sums);
        EACH(p, work.plane_count) {
            if (used++ >= capacity) continue;
            neighbours[used - 1] = work.planes[p].site;
            memcpy(faces + (used - 1) * CORNERS, work.planes[p].sums, sizeof work.sums);
        }
        starts[row + 1] = used;
    }
    return overlaps.count;
}

/* Oliker and Prussner's iteration. For each of the `chosen` sites in turn, changes u there alone
   until the cell has its due of `masses`, to within the share `tolerance`. `steps` are changes
   that would about empty a cell. Returns NO_ROOM, or the number of cuts. */
EXPORT long relax_cells(long count, long depth, const double *boxes, const double *x, double *u,
                        double *bounds, double rounding, long simplices, long simplex_depth,
                        const double *simplex_boxes, const double *corners, const double *weights,
                        const double *sums, const double *box, long first,
                        const int *likely_starts, const int *likely, long room, double *memory,
                        long size, const int *chosen, const double *masses, const double *steps,
                        double tolerance)
{
    Sites sites = {{count, depth, boxes}, x, u, bounds, rounding};
    Measure measure = {{simplices, simplex_depth, simplex_boxes}, corners, weights, sums};
    Work work = work_in(memory, room);
    Vertex box_vertices[BOX_ROOM];
    Polytope whole = {0, BOX_ROOM, box_vertices};
    start_as_box(&whole, box, box + DIM);

    long cuts = 0;
    for (long k = 0; k < size; k++) {
        long i = chosen[k];
        const int *own = likely_starts + i - first;
        /* The cell is too heavy at `heavy`, and too light at `light`, which lies above. */
        double heavy = -INFINITY, light = INFINITY, step = steps[i];
        EACH(attempt, MOST_TRIES) {
            if (!integrate_cell(&work, sites, measure, &whole, i, own[1] - own[0], likely + own[0]))
                return NO_ROOM;
            cuts++;
            double mass = work.sums[DIM], slope = 0;
            if (fabs(mass - masses[i]) <= tolerance * masses[i]) break;
            *(mass > masses[i] ? &heavy : &light) = u[i];

            /* Newton's step for the cell's width, which is nearly linear in u. */
            EACH(p, work.plane_count) slope += work.planes[p].sums[DIM];
            double change = DIM * mass * (1 - pow(masses[i] / mass, 1.0 / DIM)) / slope;
            double next = u[i] + change;
            if (isfinite(light - heavy)) {
                if (!(heavy < next && next < light)) next = (heavy + light) / 2;
            } else if (!(fabs(change) < step)) {
                next = u[i] + (mass > masses[i] ? step : -step);
                step *= STRIDE;
            }
            /* The bounds serve other cells, so they wait for the last value. */
            u[i] = next;
        }
        set_potential(sites, i, u[i]);
    }
    return cuts;
}
