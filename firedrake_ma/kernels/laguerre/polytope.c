/* A convex polytope that planes cut down. Each face carries its plane's label.

   Only the signs of the heights decide how the faces join, so rounding can bend a face a little,
   but cannot tear the surface. In 2D the vertices are in order, and edge v leaves vertex v.
   In 3D each vertex v has the three half edges 3v + k. A face lies to the left of each, and
   goes on with the half edge after its twin.
*/
#define WALL (-1)
#define EDGES (DIM == 2 ? 1 : 3)
/* Vertices enough to cut a box from a simplex. */
#define BOX_ROOM 32

typedef struct {
    double x[DIM];
    double height;
    int label[EDGES];
    int twin[EDGES];
} Vertex;

typedef struct {
    int count;
    int room;
    Vertex *vertices;
} Polytope;

/* A segment or a triangle of the surface. */
typedef struct {
    int corners[DIM];
    int label;
} Facet;

INLINE void place_between(const Vertex *kept, const Vertex *lost, Vertex *new)
{
    double t = kept->height / (kept->height - lost->height);
    EACH(j, DIM) new->x[j] = kept->x[j] + t * (lost->x[j] - kept->x[j]);
    new->height = 0;
}

#if DIM == 2

static const Vertex SIMPLEX[] = {{{0, 0}, 0, {WALL}}, {{1, 0}, 0, {WALL}}, {{0, 1}, 0, {WALL}}};

INLINE void keep_below(Polytope *shape, int label)
{
    Vertex *old = shape->vertices;
    Vertex *new = old + shape->count;
    int count = 0;
    EACH(v, shape->count) {
        Vertex *next = v + 1 < shape->count ? old + v + 1 : old;
        if (old[v].height <= 0) {
            new[count++] = old[v];
            if (next->height <= 0) continue;
            place_between(old + v, next, new + count);
            new[count++].label[0] = label;
        } else if (next->height <= 0) {
            place_between(next, old + v, new + count);
            new[count++].label[0] = old[v].label[0];
        }
    }
    EACH(v, count) old[v] = new[v];
    shape->count = count;
}

INLINE int list_facets(Polytope *shape, Facet *facets)
{
    EACH(v, shape->count) {
        facets[v] = (Facet){{v, v + 1 < shape->count ? v + 1 : 0}, shape->vertices[v].label[0]};
    }
    return shape->count;
}

#else

static const Vertex SIMPLEX[] = {
    {{0, 0, 0}, 0, {WALL, WALL, WALL}, {3, 6, 9}},
    {{1, 0, 0}, 0, {WALL, WALL, WALL}, {0, 11, 7}},
    {{0, 1, 0}, 0, {WALL, WALL, WALL}, {1, 5, 10}},
    {{0, 0, 1}, 0, {WALL, WALL, WALL}, {2, 8, 4}},
};

#define TWIN(edge) vertices[(unsigned)(edge) / 3].twin[(unsigned)(edge) % 3]
#define LABEL(edge) vertices[(unsigned)(edge) / 3].label[(unsigned)(edge) % 3]

INLINE int after(unsigned edge) { return edge % 3 == 2 ? edge - 2 : edge + 1; }

/* Fills the places of the vertices that were cut off with the last ones. */
INLINE int close_gaps(Vertex *vertices, int count)
{
    for (int v = count - 1; v >= 0; v--) {
        if (vertices[v].height <= 0 || v == --count) continue;
        vertices[v] = vertices[count];
        EACH(k, 3) TWIN(vertices[v].twin[k]) = 3 * v + k;
    }
    return count;
}

INLINE void keep_below(Polytope *shape, int label)
{
    Vertex *vertices = shape->vertices;
    int old = shape->count;
    int count = old;
    /* A new vertex on each edge that crosses. Its twin[1] keeps the lost half edge for now. */
    EACH(v, old) {
        if (vertices[v].height > 0) continue;
        EACH(k, 3) {
            int lost = vertices[v].twin[k];
            if (vertices[lost / 3].height <= 0) continue;
            Vertex *new = vertices + count;
            place_between(vertices + v, vertices + lost / 3, new);
            new->twin[0] = 3 * v + k;
            new->twin[1] = lost;
            new->label[0] = LABEL(lost);
            new->label[1] = vertices[v].label[k];
            new->label[2] = label;
            vertices[v].twin[k] = 3 * count++;
        }
    }
    /* Each is joined to the one at which its face comes back. */
    for (int v = old; v < count; v++) {
        int edge = after(vertices[v].twin[1]);
        while (vertices[TWIN(edge) / 3].height > 0) edge = after(TWIN(edge));
        int back = TWIN(TWIN(edge)) / 3;
        vertices[v].twin[1] = 3 * back + 2;
        vertices[back].twin[2] = 3 * v + 1;
    }
    shape->count = close_gaps(vertices, count);
}

/* Each face as a fan of triangles. The heights mark the half edges that are done. */
INLINE int list_facets(Polytope *shape, Facet *facets)
{
    Vertex *vertices = shape->vertices;
    int count = 0;
    EACH(v, shape->count) vertices[v].height = 0;
    EACH(v, shape->count) EACH(k, 3) {
        if ((int)vertices[v].height >> k & 1) continue;
        int start = 3 * v + k;
        for (int edge = after(TWIN(start)); edge != start;) {
            int next = after(TWIN(edge));
            vertices[edge / 3].height += 1 << edge % 3;
            if (next != start) facets[count++] = (Facet){{v, edge / 3, next / 3}, LABEL(start)};
            edge = next;
        }
    }
    return count;
}

#endif

/* The simplex with the corners `origin` and `origin` + `side` e_j. */
INLINE void start_as_simplex(Polytope *shape, const double *origin, const double *side)
{
    shape->count = CORNERS;
    memcpy(shape->vertices, SIMPLEX, sizeof SIMPLEX);
    EACH(v, CORNERS) EACH(j, DIM) shape->vertices[v].x[j] = origin[j] + side[j] * SIMPLEX[v].x[j];
}

/* Keeps the part where normal . x <= offset, unless no vertex is beyond by more than `slack`.
   Returns 0 if the polytope's room may not be enough. */
static int cut(Polytope *shape, const double *normal, double offset, double slack, int label)
{
    double highest = -INFINITY;
    EACH(v, shape->count) {
        shape->vertices[v].height = dot(normal, shape->vertices[v].x) - offset;
        highest = greater(shape->vertices[v].height, highest);
    }
    if (highest <= slack) return 1;
    if (3 * shape->count > shape->room) return 0;
    keep_below(shape, label);
    return 1;
}

INLINE void start_as_box(Polytope *shape, const double *low, const double *high)
{
    double side[DIM];
    EACH(j, DIM) side[j] = (DIM + 1) * (high[j] - low[j]);
    start_as_simplex(shape, low, side);
    EACH(j, DIM) {
        double normal[DIM] = {0};
        normal[j] = 1;
        cut(shape, normal, high[j], 0, WALL);
    }
}
