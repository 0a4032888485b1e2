/* Shared by all kernels. DIM is 2 or 3. The kernels allocate nothing on the heap.

   A stencil has `count` interior nodes and `m` directions, with two points on each:
     nodes    (count)                 the interior nodes' indices into u
     vertices (count, m, 2, DIM + 1)  the vertices of the cell around each point
     weights  (count, m, 2, DIM)      the weights of all vertices but the first
*/
#include <math.h>
#include <string.h>

#define EXPORT
#define INLINE static inline __attribute__((always_inline))
#define CORNERS (DIM + 1)
#define EACH(j, n) for (int j = 0; j < (n); j++)

INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE double dot(const double *a, const double *b)
{
    double sum = a[0] * b[0];
    for (int j = 1; j < DIM; j++) sum += a[j] * b[j];
    return sum;
}

INLINE void subtract(const double *a, const double *b, double *out)
{
    EACH(j, DIM) out[j] = a[j] - b[j];
}

INLINE void cross(const double *a, const double *b, double *out)
{
    EACH(j, 3) out[j] = a[(j + 1) % 3] * b[(j + 2) % 3] - a[(j + 2) % 3] * b[(j + 1) % 3];
}

/* u at a stencil point less u at the node. Summing differences keeps constants exact. */
INLINE double rise(const int *vertices, const double *weights, const double *u, double centre)
{
    double first = u[vertices[0]], sum = first - centre;
    EACH(j, DIM) sum += weights[j] * (u[vertices[j + 1]] - first);
    return sum;
}

/* The second difference times step^2, along the direction at flat index `line`. */
INLINE double bend(long line, const int *vertices, const double *weights, const double *u,
                   double centre)
{
    vertices += line * 2 * CORNERS;
    weights += line * 2 * DIM;
    return rise(vertices, weights, u, centre) + rise(vertices + CORNERS, weights + DIM, u, centre);
}

/* The weights of all vertices of a point's cell. */
INLINE void all_weights(const double *weights, double *out)
{
    double rest = 1;
    EACH(j, DIM) rest -= out[j + 1] = weights[j];
    out[0] = greater(rest, 0);
}
