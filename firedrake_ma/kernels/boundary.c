/* Distances to the boundary facets, corners (facets, DIM, DIM), through a tree of boxes.

   Box b has children 2b and 2b + 1, the root is box 1, and facet k is box `leaves` + k.
   boxes is (2 leaves, 2, DIM): the lower and the upper corner.
*/

INLINE double box_distance2(const double *box, const double *x)
{
    double sum = 0;
    EACH(j, DIM) {
        double gap = greater(greater(box[j] - x[j], x[j] - box[DIM + j]), 0);
        sum += gap * gap;
    }
    return sum;
}

/* The squared distance from x to the segment ab, whose closest point is a + t (b - a). */
static double segment_distance2(const double *a, const double *b, const double *x, double *t)
{
    double edge[DIM], gap[DIM];
    subtract(b, a, edge);
    subtract(x, a, gap);
    *t = lesser(greater(dot(gap, edge) / dot(edge, edge), 0), 1);
    EACH(j, DIM) gap[j] -= *t * edge[j];
    return dot(gap, gap);
}

/* A normal, as long as (DIM - 1)! times the facet's measure. */
static void facet_normal(const double *facet, double *normal)
{
    double edges[DIM - 1][DIM];
    EACH(k, DIM - 1) subtract(facet + (k + 1) * DIM, facet, edges[k]);
#if DIM == 2
    normal[0] = -edges[0][1];
    normal[1] = edges[0][0];
#else
    cross(edges[0], edges[1], normal);
#endif
}

/* The squared distance from x to a facet, and the weights of the closest point. */
static double facet_distance2(const double *facet, const double *x, double *weights)
{
    double t, best = INFINITY;
#if DIM == 3
    double normal[3], to[3][3], area[3];
    facet_normal(facet, normal);
    EACH(k, 3) subtract(facet + 3 * k, x, to[k]);
    EACH(k, 3) {
        cross(to[(k + 1) % 3], to[(k + 2) % 3], area);
        weights[k] = dot(area, normal);
    }
    double sum = weights[0] + weights[1] + weights[2];
    if (weights[0] >= 0 && weights[1] >= 0 && weights[2] >= 0 && sum > 0) {
        EACH(k, 3) weights[k] /= sum;
        return dot(to[0], normal) * dot(to[0], normal) / dot(normal, normal);
    }
#endif
    EACH(k, DIM == 2 ? 1 : 3) {
        int next = (k + 1) % DIM;
        double distance2 = segment_distance2(facet + k * DIM, facet + next * DIM, x, &t);
        if (distance2 < best) {
            best = distance2;
            EACH(j, DIM) weights[j] = j == k ? 1 - t : j == next ? t : 0;
        }
    }
    return best;
}

/* Lowers distance[i] to that of the closest facet, if there is one so near, and names it. */
EXPORT void closest(long count, const double *points, long leaves, const double *boxes,
                    const double *corners, double *distance, int *facet, double *weights)
{
    for (long i = 0; i < count; i++) {
        const double *x = points + i * DIM;
        double best = distance[i] * distance[i], trial[DIM];
        long stack[64] = {1};
        facet[i] = -1;
        for (int top = 1; top;) {
            long box = stack[--top];
            if (!(box_distance2(boxes + box * 2 * DIM, x) < best)) continue;
            if (box < leaves) {
                const double *left = boxes + box * 4 * DIM;
                int nearer = box_distance2(left + 2 * DIM, x) < box_distance2(left, x);
                stack[top++] = 2 * box + !nearer;
                stack[top++] = 2 * box + nearer;
                continue;
            }
            double distance2 = facet_distance2(corners + (box - leaves) * DIM * DIM, x, trial);
            if (distance2 < best) {
                best = distance2;
                facet[i] = box - leaves;
                memcpy(weights + i * DIM, trial, sizeof trial);
            }
        }
        if (facet[i] >= 0) distance[i] = sqrt(best);
    }
}

/* steps (count, m): the longest up to limit[i] that crosses the plane of no facet in reach. */
EXPORT void reach(long count, const double *points, const double *limit, long m,
                  const double *directions, long leaves, const double *boxes,
                  const double *corners, double *steps)
{
    for (long i = 0; i < count; i++, steps += m) {
        const double *x = points + i * DIM;
        double limit2 = limit[i] * limit[i], unused[DIM], normal[DIM], gap[DIM];
        long stack[64] = {1};
        EACH(k, m) steps[k] = limit[i];
        for (int top = 1; top;) {
            long box = stack[--top];
            if (!(box_distance2(boxes + box * 2 * DIM, x) < limit2)) continue;
            if (box < leaves) {
                stack[top++] = 2 * box;
                stack[top++] = 2 * box + 1;
                continue;
            }
            const double *facet = corners + (box - leaves) * DIM * DIM;
            double distance = sqrt(facet_distance2(facet, x, unused));
            if (distance >= limit[i]) continue;
            facet_normal(facet, normal);
            subtract(facet, x, gap);
            EACH(k, m) {
                double to_plane = fabs(dot(gap, normal) / dot(directions + k * DIM, normal));
                steps[k] = lesser(steps[k], greater(to_plane, distance));
            }
        }
    }
}
