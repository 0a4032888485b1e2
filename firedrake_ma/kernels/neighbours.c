/* The nodes around a node, found through the cells. list_cells_around makes `first` and `around`.

   A node is `complete` if all of its cells are here. A search that needs another's fails.
*/
#define INCOMPLETE (-1)
#define CROWDED (-2)

typedef struct {
    const double *points;
    const int *cells;
    const int *first;
    const int *around;
    const int *complete;
} Graph;

/* Nodes with a level each. `marks` (points) is zero between searches. */
typedef struct {
    int count;
    int room;
    int *nodes;
    double *levels;
    int *marks;
    int *numbers; /* these two are for list_by_number */
    int *places;
} Found;

/* found is (3, room), and levels (room). Only find_nearest needs levels. */
INLINE Found make_found(long room, int *marks, int *found, double *levels)
{
    return (Found){0, room, found, levels, marks, found + room, found + 2 * room};
}

/* y = T (x - centre), with T (DIM, DIM). */
INLINE void in_metric(const double *T, const double *x, const double *centre, double *y)
{
    double offset[DIM];
    subtract(x, centre, offset);
    EACH(r, DIM) y[r] = dot(T + r * DIM, offset);
}

/* Appends the node's unmarked neighbours. Returns 0, INCOMPLETE or CROWDED. */
static int add_neighbours(Graph graph, int node, Found *found)
{
    if (!graph.complete[node]) return INCOMPLETE;
    for (int e = graph.first[node]; e < graph.first[node + 1]; e++) {
        const int *cell = graph.cells + (long)graph.around[e] * CORNERS;
        EACH(k, CORNERS) {
            if (found->marks[cell[k]]) continue;
            if (found->count == found->room) return CROWDED;
            found->marks[cell[k]] = 1;
            found->nodes[found->count++] = cell[k];
        }
    }
    return 0;
}

INLINE void start_search(int centre, Found *found)
{
    found->count = 1;
    found->nodes[0] = centre;
    found->marks[centre] = 1;
}

INLINE void clear_marks(Found *found)
{
    EACH(j, found->count) found->marks[found->nodes[j]] = 0;
}

INLINE void swap_found(Found *found, int a, int b)
{
    int node = found->nodes[a];
    double level = found->levels[a];
    found->nodes[a] = found->nodes[b];
    found->levels[a] = found->levels[b];
    found->nodes[b] = node;
    found->levels[b] = level;
}

/* The centre and so many `rings` around it, ring by ring. Returns 0, INCOMPLETE or CROWDED. */
static int find_rings(Graph graph, int centre, int rings, Found *found)
{
    int status = 0;
    int next = 0;
    start_search(centre, found);
    EACH(ring, rings) {
        for (int end = found->count; next < end && !status; next++) {
            status = add_neighbours(graph, found->nodes[next], found);
        }
    }
    clear_marks(found);
    return status;
}

/* The centre and the `wanted` nodes of least level, by rising level, or all if there are fewer.
   Returns 0, INCOMPLETE or CROWDED.

   A node's level is its squared distance in the metric T, or that of the farthest node on the
   best path to it. On a Delaunay mesh the two agree. */
static int find_nearest(Graph graph, int centre, const double *T, int wanted, Found *found)
{
    const double *origin = graph.points + (long)centre * DIM;
    int status = 0;
    int settled = 1;
    start_search(centre, found);
    found->levels[0] = 0;
    while (settled <= wanted) {
        int known = found->count;
        status = add_neighbours(graph, found->nodes[settled - 1], found);
        if (status || found->count == settled) break;
        for (int j = known; j < found->count; j++) {
            double y[DIM];
            in_metric(T, graph.points + (long)found->nodes[j] * DIM, origin, y);
            found->levels[j] = greater(dot(y, y), found->levels[settled - 1]);
        }
        int nearest = settled;
        for (int j = settled + 1; j < found->count; j++) {
            nearest = found->levels[j] < found->levels[nearest] ? j : nearest;
        }
        swap_found(found, settled, nearest);
        settled++;
    }
    clear_marks(found);
    found->count = settled;
    return status;
}

/* Writes the nodes found to `columns` by rising global number, and notes each one's place there.
   On such short lists, counting the lesser numbers has no branch to mispredict, as a sort has. */
static void list_by_number(Found *found, const int *numbers, int *columns)
{
    int count = found->count;
    int *own = found->numbers;
    EACH(r, count) own[r] = numbers[found->nodes[r]];
    EACH(r, count) {
        int place = 0;
        EACH(other, count) place += own[other] < own[r];
        found->places[r] = place;
        columns[place] = found->nodes[r];
    }
}

/* CSR rows of the first `count` nodes, which are complete: each with its first ring. */
EXPORT void list_first_rings(const double *points, const int *cells, const int *first,
                             const int *around, const int *complete, const int *numbers,
                             long room, int *marks, int *found, long count, int *starts,
                             int *columns)
{
    Graph graph = {points, cells, first, around, complete};
    Found ring = make_found(room, marks, found, NULL);
    for (long node = 0; node < count; node++) {
        find_rings(graph, node, 1, &ring);
        list_by_number(&ring, numbers, columns + starts[node]);
        starts[node + 1] = starts[node] + ring.count;
    }
}
