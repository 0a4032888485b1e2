/* The closest point of some simplices, which may overlap or be flat. */

/* The squared distance from x to a simplex, and the barycentric weights of the closest point. */
static double simplex_distance2(const double *corners, const double *x, double *weights)
{
    double own[CORNERS][DIM], gradients[CORNERS][DIM], offset[DIM], least = INFINITY;
    memcpy(own, corners, sizeof own);
    int is_flat = !(hat_gradients(own, gradients) > 0);
    subtract(x, corners, offset);
    double inside[CORNERS];
    EACH(k, CORNERS) inside[k] = is_flat ? -1 : (k == 0) + dot(gradients[k], offset);
    EACH(k, CORNERS) least = lesser(inside[k], least);
    memcpy(weights, inside, sizeof inside);
    if (least >= 0) return 0;

    double offset2 = dot(offset, offset);
    EACH(k, CORNERS) weights[k] = k == 0;
    EACH(k, CORNERS) {
        if (inside[k] >= 0) continue;
        double facet[DIM][DIM], on_facet[DIM];
        EACH(l, DIM) memcpy(facet[l], own[(k + 1 + l) % CORNERS], sizeof offset);
        double distance2 = facet_distance2(facet[0], x, on_facet);
        if (!(distance2 < offset2)) continue;
        offset2 = distance2;
        weights[k] = 0;
        EACH(l, DIM) weights[(k + 1 + l) % CORNERS] = on_facet[l];
    }
    return offset2;
}

typedef struct {
    double distance2;
    int simplex;
    double weights[CORNERS];
} Nearest;

INLINE void try_simplex(const double *corners, long s, const double *x, Nearest *best)
{
    Nearest found = {.simplex = s};
    found.distance2 = simplex_distance2(corners + s * CORNERS * DIM, x, found.weights);
    if (found.distance2 < best->distance2) *best = found;
}

static void try_node(Tree tree, const double *corners, long node, const double *x, Nearest *best)
{
    if (is_leaf(tree, node)) {
        Span span = items_of(tree.count, node);
        for (long s = span.first; s < span.end && best->distance2 > 0; s++) {
            try_simplex(corners, s, x, best);
        }
        return;
    }
    double gaps[2];
    EACH(k, 2) gaps[k] = box_distance2(tree.boxes, 2 * node + k, x);
    int nearer = gaps[1] < gaps[0];
    if (gaps[nearer] < best->distance2) try_node(tree, corners, 2 * node + nearer, x, best);
    if (gaps[!nearer] < best->distance2) try_node(tree, corners, 2 * node + !nearer, x, best);
}

/* For each of `points`: the closest simplex, the weights (size, CORNERS) in it, and the distance. */
EXPORT void find_closest(long simplices, long simplex_depth, const double *simplex_boxes,
                         const double *corners, long size, const double *points, int *found,
                         double *weights, double *distances)
{
    Tree tree = {simplices, simplex_depth, simplex_boxes};
    Nearest best = {0};
    for (long p = 0; p < size; p++) {
        const double *x = points + p * DIM;
        best.distance2 = INFINITY;
        try_simplex(corners, best.simplex, x, &best);
        try_node(tree, corners, 1, x, &best);
        found[p] = best.simplex;
        memcpy(weights + p * CORNERS, best.weights, sizeof best.weights);
        distances[p] = sqrt(best.distance2);
    }
}
