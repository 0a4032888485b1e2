/* A tree of boxes over simplices (count, n, DIM). Box b has the children 2b and 2b + 1, and the
   root is box 1. boxes is (size, 2, DIM). held (size) names a leaf's simplex, and is else -1. */

#define DEEPEST 64
/* A point is in a simplex if no weight is below this. */
#define WITHIN (-1e-12)

typedef struct {
    int n;
    const double *corners, *boxes;
    const int *held;
} Tree;

/* Reorders order[low, high) so that no key before the `middle` one is above any from it on. */
static void select_middle(const double *keys, int *order, long low, long high, long middle)
{
    for (high--; low < high;) {
        double pivot = keys[(long)order[middle] * DIM];
        long i = low, j = high;
        while (i <= j) {
            while (keys[(long)order[i] * DIM] < pivot) i++;
            while (keys[(long)order[j] * DIM] > pivot) j--;
            if (i > j) break;
            int swapped = order[i];
            order[i++] = order[j];
            order[j--] = swapped;
        }
        if (j < middle) low = i;
        if (middle < i) high = j;
    }
}

INLINE void bound(int count, const double *points, double *box)
{
    EACH(j, DIM) box[j] = box[DIM + j] = points[j];
    EACH(k, count) EACH(j, DIM) {
        box[j] = lesser(box[j], points[k * DIM + j]);
        box[DIM + j] = greater(box[DIM + j], points[k * DIM + j]);
    }
}

/* Fills `box` with the simplices order[low, high), halved along the axis that has most of them.
   `centres` (count, DIM) are in units of a typical simplex's extent along each axis. */
EXPORT void grow_tree(long box, long low, long high, long n, const double *corners,
                      const double *centres, int *order, double *boxes, int *held)
{
    if (high - low == 1) {
        held[box] = order[low];
        bound(n, corners + order[low] * n * DIM, boxes + box * 2 * DIM);
        return;
    }
    double least[DIM], most[DIM];
    EACH(j, DIM) least[j] = INFINITY, most[j] = -INFINITY;
    for (long i = low; i < high; i++) EACH(j, DIM) {
        least[j] = lesser(least[j], centres[(long)order[i] * DIM + j]);
        most[j] = greater(most[j], centres[(long)order[i] * DIM + j]);
    }
    int axis = 0;
    EACH(j, DIM) if (most[j] - least[j] > most[axis] - least[axis]) axis = j;
    long middle = (low + high) / 2;
    select_middle(centres + axis, order, low, high, middle);
    grow_tree(2 * box, low, middle, n, corners, centres, order, boxes, held);
    grow_tree(2 * box + 1, middle, high, n, corners, centres, order, boxes, held);
    bound(4, boxes + 2 * box * 2 * DIM, boxes + box * 2 * DIM);
}

INLINE double gap2(Tree tree, long box, const double *low, const double *high)
{
    const double *own = tree.boxes + box * 2 * DIM;
    double sum = 0;
    EACH(j, DIM) {
        double gap = greater(greater(own[j] - high[j], low[j] - own[DIM + j]), 0);
        sum += gap * gap;
    }
    return sum;
}

INLINE long first_leaf(Tree tree)
{
    long box = 1;
    while (tree.held[box] < 0) box *= 2;
    return box;
}

/* The leaf that holds x, or 0, among simplices that fill a volume. The search widens from the
   leaf `start`, so it is short if that is near. */
INLINE long containing_leaf(Tree tree, const double *x, long start, double *weights)
{
    for (long top = start, next = start; next > 0; next = top > 1 ? top ^ 1 : 0, top /= 2) {
        long stack[DEEPEST];
        stack[0] = next;
        for (int size = 1; size;) {
            long box = stack[--size];
            if (gap2(tree, box, x, x) > 0) continue;
            if (tree.held[box] < 0) {
                stack[size++] = 2 * box;
                stack[size++] = 2 * box + 1;
                continue;
            }
            double least = 0;
            project(CORNERS, tree.corners + (long)tree.held[box] * CORNERS * DIM, x, weights);
            EACH(k, CORNERS) least = lesser(least, weights[k]);
            if (least >= WITHIN) return box;
        }
    }
    return 0;
}

/* The leaf nearest to x, or 0, searched from `start`. With `labels`, it must have the `label`. */
static long nearest_leaf(Tree tree, const double *x, long start, const int *labels, int label,
                         double *weights, double *distance2)
{
    long found = 0;
    *distance2 = INFINITY;
    for (long top = start, next = start; next > 0; next = top > 1 ? top ^ 1 : 0, top /= 2) {
        long stack[DEEPEST];
        stack[0] = next;
        for (int size = 1; size;) {
            long box = stack[--size];
            if (!(gap2(tree, box, x, x) < *distance2)) continue;
            long simplex = tree.held[box];
            if (simplex < 0) {
                int right_first = gap2(tree, 2 * box + 1, x, x) < gap2(tree, 2 * box, x, x);
                stack[size++] = 2 * box + !right_first;
                stack[size++] = 2 * box + right_first;
                continue;
            }
            if (labels && labels[simplex] != label) continue;
            double trial[CORNERS];
            double own = nearest_point(tree.n, tree.corners + simplex * tree.n * DIM, x, trial);
            if (!(own < *distance2)) continue;
            *distance2 = own;
            found = box;
            EACH(k, tree.n) weights[k] = trial[k];
        }
    }
    return found;
}

/* For each finite point, the nearest simplex whose label is the one `wanted`. */
EXPORT void nearest_labelled(long n, const double *corners, const double *boxes, const int *held,
                             const int *labels, long count, const double *points,
                             const int *wanted, int *simplices, double *weights)
{
    Tree tree = {n, corners, boxes, held};
    long start = first_leaf(tree);
    for (long i = 0; i < count; i++) {
        double distance2;
        long leaf = nearest_leaf(tree, points + i * DIM, start, labels, wanted[i],
                                 weights + i * n, &distance2);
        if (leaf) start = leaf;
        simplices[i] = held[start];
    }
}
