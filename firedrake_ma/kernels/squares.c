/* Weighted least squares for a polynomial, by modified Gram-Schmidt.

   The monomials have degree 1 and up: first y_j, then y_i y_j as in a Hessian's ENTRIES.
*/

typedef struct {
    int rows;
    int terms;
    double *Q;       /* (terms, rows): the monomials at the points, and then their basis */
    double *R;       /* (terms, terms) by columns, with 0 on the diagonal for a dependent one */
    double *lengths; /* (terms): of the columns as they came */
} Squares;

INLINE double inner(int length, const double *a, const double *b)
{
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int j = 0; j < length; j++) sum += a[j] * b[j];
    return sum;
}

INLINE void add_multiple(int length, double factor, const double *restrict x, double *restrict y)
{
    EACH(j, length) y[j] += factor * x[j];
}

INLINE int term_count(int degree)
{
    int count = 1;
    EACH(j, DIM) count = count * (degree + j + 1) / (j + 1);
    return count - 1;
}

/* columns (terms, rows) from its first DIM, which hold the points' coordinates. Each degree
   is y_j times those monomials of the degree before that have no coordinate below j. */
static void fill_monomials(int degree, int rows, double *columns)
{
    int from[DIM];
    EACH(j, DIM) from[j] = j;
    int end = DIM;
    for (int power = 2; power <= degree; power++) {
        int next = end;
        EACH(j, DIM) {
            const double *y = columns + j * rows;
            int start = from[j];
            from[j] = next;
            for (int t = start; t < end; t++, next++) {
                EACH(r, rows) columns[next * rows + r] = y[r] * columns[t * rows + r];
            }
        }
        end = next;
    }
}

/* A column counts as a combination of those before it if no more than the share `dependent` of it
   is left. Returns the number of such columns, which are then left out. */
static int factor(Squares s, double dependent)
{
    int left_out = 0;
    EACH(t, s.terms) {
        double *column = s.Q + t * s.rows;
        double *own_R = s.R + t * s.terms;
        s.lengths[t] = sqrt(inner(s.rows, column, column));
        EACH(before, t) {
            own_R[before] = inner(s.rows, s.Q + before * s.rows, column);
            add_multiple(s.rows, -own_R[before], s.Q + before * s.rows, column);
        }
        double left = sqrt(inner(s.rows, column, column));
        int is_dependent = !(left > dependent * s.lengths[t]);
        double scale = is_dependent ? 0 : 1 / left;
        own_R[t] = is_dependent ? 0 : left;
        EACH(r, s.rows) column[r] *= scale;
        left_out += is_dependent;
    }
    return left_out;
}

/* Solves R^T x = b in place, where b is 0 before `start`. */
INLINE void solve_transposed(Squares s, int start, double *b)
{
    for (int t = start; t < s.terms; t++) {
        const double *own_R = s.R + t * s.terms;
        double known = inner(t - start, own_R + start, b + start);
        b[t] = own_R[t] ? (b[t] - known) / own_R[t] : 0;
    }
}

/* The largest product of a column's length and that of its row in the pseudo-inverse.
   work (terms) is work space. */
static double condition(Squares s, double *work)
{
    double worst = 0;
    EACH(t, s.terms) {
        EACH(other, s.terms) work[other] = other == t;
        solve_transposed(s, t, work);
        worst = greater(s.lengths[t] * sqrt(inner(s.terms, work, work)), worst);
    }
    return worst;
}

/* Changes z (rows) least so that its products with the columns are `wanted` (terms), which is
   spoilt.
   Going backwards and measuring z afresh makes up for Q's loss of orthogonality. */
static void least_change(Squares s, double *wanted, double *z)
{
    solve_transposed(s, 0, wanted);
    for (int t = s.terms - 1; t >= 0; t--) {
        const double *q = s.Q + t * s.rows;
        add_multiple(s.rows, wanted[t] - inner(s.rows, q, z), q, z);
    }
}

/* The coefficients (terms) that fit b (rows) best. b becomes the misfit. */
static void best_fit(Squares s, double *b, double *coefficients)
{
    EACH(t, s.terms) {
        coefficients[t] = inner(s.rows, s.Q + t * s.rows, b);
        add_multiple(s.rows, -coefficients[t], s.Q + t * s.rows, b);
    }
    for (int t = s.terms - 1; t >= 0; t--) {
        const double *own_R = s.R + t * s.terms;
        coefficients[t] = own_R[t] ? coefficients[t] / own_R[t] : 0;
        add_multiple(t, -coefficients[t], own_R, coefficients);
    }
}
