/* The convex envelope of the sites' values at one point, by the simplex method.

   The simplex always holds the point. In each step the site that lies furthest below its plane
   replaces a corner. The first corners are no sites, and are so high that they all go.
*/
#define NO_SITE (-1)
#define VERY_HIGH 1e30
/* The point is moved by this much, off the lines of a grid, on which the method could cycle.
   Much less would be lost in rounding, and much more could leave a finely graded mesh. */
#define OFF_GRID 1e-12
/* It takes about 20 steps with no hint. Beyond this many, it only goes round among rounding errors. */
#define MOST_PIVOTS 200

/* A face of the envelope, as seen from a point. */
typedef struct {
    int sites[CORNERS];
    double offsets[CORNERS][DIM];
    double values[CORNERS];
    double weights[CORNERS]; /* the point's barycentric coordinates */
    double slope[DIM];
    double height; /* at the point */
} Face;

/* Solves A x = b in place. Pivoting keeps the residual small even for a nearly flat simplex. */
INLINE void solve_pivoted(double A[DIM][DIM], double *b)
{
    EACH(k, DIM) {
        for (int r = k + 1; r < DIM; r++) {
            if (fabs(A[r][k]) <= fabs(A[k][k])) continue;
            double row[DIM], load = b[r];
            memcpy(row, A[r], sizeof row);
            memcpy(A[r], A[k], sizeof row);
            memcpy(A[k], row, sizeof row);
            b[r] = b[k];
            b[k] = load;
        }
        for (int r = k + 1; r < DIM; r++) {
            double factor = A[r][k] / A[k][k];
            EACH(c, DIM) A[r][c] -= factor * A[k][c];
            b[r] -= factor * b[k];
        }
    }
    for (int k = DIM - 1; k >= 0; k--) {
        for (int c = k + 1; c < DIM; c++) b[k] -= A[k][c] * b[c];
        b[k] /= A[k][k];
    }
}

INLINE void weigh_in_face(const Face *face, const double *offset, double *weights)
{
    double A[DIM][DIM];
    EACH(r, DIM) EACH(k, DIM) A[r][k] = face->offsets[k][r] - face->offsets[DIM][r];
    subtract(offset, face->offsets[DIM], weights);
    solve_pivoted(A, weights);
    weights[DIM] = 1;
    EACH(k, DIM) weights[DIM] -= weights[k];
}

INLINE void fit_plane(Face *face)
{
    double A[DIM][DIM];
    EACH(k, DIM) subtract(face->offsets[k], face->offsets[DIM], A[k]);
    EACH(k, DIM) face->slope[k] = face->values[k] - face->values[DIM];
    solve_pivoted(A, face->slope);
    face->height = face->values[DIM] - dot(face->slope, face->offsets[DIM]);
}

/* The error that rounding leaves in the face's plane. `sites.rounding` is that in their values. */
INLINE double rounding_of(Sites sites, const Face *face)
{
    double size = fabs(face->height);
    EACH(j, DIM) size += fabs(face->slope[j]);
    return sites.rounding + 4 * __DBL_EPSILON__ * size;
}

/* The site furthest below the face's plane, or NO_SITE. One of the `likely` ones will do. */
INLINE int lowest_site(Sites sites, const Face *face, const double *point, long count,
                       const int *likely)
{
    int best = NO_SITE;
    double height = dot(face->slope, point) - face->height + rounding_of(sites, face);
    EACH(k, count) {
        if (plane_at(sites, likely[k], face->slope) <= height) continue;
        height = plane_at(sites, likely[k], face->slope);
        best = likely[k];
    }
    if (best == NO_SITE) raise_best(sites, 1, face->slope, &best, &height);
    return best;
}

/* Returns 0 if the point lies outside the sites' hull. */
static int find_face(Sites sites, const double *point, long count, const int *likely, Face *face)
{
    const double aside[] = {OFF_GRID * 0.7548776662, OFF_GRID * 0.5698402910, OFF_GRID * 0.3247179572};
    EACH(k, CORNERS) {
        face->sites[k] = NO_SITE;
        face->values[k] = VERY_HIGH * sites.rounding;
        EACH(j, DIM) face->offsets[k][j] = SIMPLEX[k].x[j] - 1.0 / CORNERS;
    }
    fit_plane(face);
    EACH(pivot, MOST_PIVOTS) {
        int site = lowest_site(sites, face, point, count, likely);
        if (site == NO_SITE) break;
        double offset[DIM], entering[CORNERS], least = INFINITY;
        subtract(sites.x + (long)site * DIM, point, offset);
        weigh_in_face(face, offset, entering);
        weigh_in_face(face, aside, face->weights);
        int leaving = 0;
        EACH(k, CORNERS) {
            double ratio = greater(face->weights[k], __DBL_EPSILON__) / entering[k];
            if (!(entering[k] > 0 && ratio < least)) continue;
            least = ratio;
            leaving = k;
        }
        face->sites[leaving] = site;
        face->values[leaving] = sites.u[site];
        memcpy(face->offsets[leaving], offset, sizeof offset);
        fit_plane(face);
    }
    const double here[DIM] = {0};
    weigh_in_face(face, here, face->weights);
    EACH(k, CORNERS) if (face->sites[k] == NO_SITE) return 0;
    return 1;
}

/* The face above each of `points` (size, DIM): its `corners` and their `weights`, both
   (size, CORNERS). Outside the sites' hull the weights are NaN. */
EXPORT void find_faces(long count, long depth, const double *boxes, const double *x, double *u,
                       double *bounds, double rounding, long size, const double *points,
                       int *corners, double *weights)
{
    Sites sites = {{count, depth, boxes}, x, u, bounds, rounding};
    for (long p = 0; p < size; p++) {
        Face face;
        const int *last = corners + (p ? p - 1 : 0) * CORNERS;
        int is_inside = find_face(sites, points + p * DIM, p ? CORNERS : 0, last, &face);
        EACH(k, CORNERS) corners[p * CORNERS + k] = is_inside ? face.sites[k] : 0;
        EACH(k, CORNERS) weights[p * CORNERS + k] = is_inside ? face.weights[k] : NAN;
    }
}
