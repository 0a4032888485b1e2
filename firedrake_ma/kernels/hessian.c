/* The shift of a Hessian fitted to second differences. See residuals.hessian_shift.

   A symmetric matrix is stored as its upper triangle, row by row.
*/
#define ENTRIES (DIM * (DIM + 1) / 2)

/* Jacobi's method: leaves the eigenvalues on the diagonal of H, and the vectors in Q's columns. */
INLINE void diagonalise(double H[DIM][DIM], double Q[DIM][DIM])
{
    EACH(r, DIM) EACH(c, DIM) Q[r][c] = r == c;
    for (int pass = 0, turned = 1; turned && pass < 12; pass++) {
        turned = 0;
        EACH(q, DIM) EACH(p, q) {
            double off = H[p][q], half = 0.5 * (H[q][q] - H[p][p]);
            if (!(fabs(off) > 1e-17 * (fabs(H[p][p]) + fabs(H[q][q])))) continue;
            double t = off / (half + copysign(sqrt(half * half + off * off), half));
            double cosine = 1 / sqrt(1 + t * t), sine = t * cosine;
            H[p][p] -= t * off;
            H[q][q] += t * off;
            H[p][q] = H[q][p] = 0;
            EACH(r, DIM) {
                double x = Q[r][p], y = Q[r][q];
                Q[r][p] = cosine * x - sine * y;
                Q[r][q] = sine * x + cosine * y;
                if (r == p || r == q) continue;
                x = H[r][p], y = H[r][q];
                H[r][p] = H[p][r] = cosine * x - sine * y;
                H[r][q] = H[q][r] = sine * x + cosine * y;
            }
            turned = 1;
        }
    }
}

/* fit (count, ENTRIES, m) turns the differences a (count, m) into a Hessian. */
EXPORT void hessian_shift(long count, long m, const double *a, const double *fit, const double *f,
                          double *value, double *by_difference, double *by_source)
{
    for (long i = 0; i < count; i++, a += m, fit += ENTRIES * m, by_difference += m) {
        double H[DIM][DIM], Q[DIM][DIM], eigenvalues[DIM], shares[DIM], spoilt = 0;
        const double *row = fit;
        EACH(r, DIM) for (int c = r; c < DIM; c++, row += m) {
            double sum = 0;
            EACH(l, m) sum += row[l] * a[l];
            H[r][c] = H[c][r] = sum;
            spoilt += sum - sum;
        }
        diagonalise(H, Q);
        EACH(j, DIM) eigenvalues[j] = H[j][j];
        value[i] = slant_shift(eigenvalues, f[i], shares, by_source + i) + spoilt;
        EACH(l, m) by_difference[l] = 0;
        row = fit;
        EACH(r, DIM) for (int c = r; c < DIM; c++, row += m) {
            double slope = 0;
            EACH(j, DIM) slope += Q[r][j] * shares[j] * Q[c][j];
            EACH(l, m) by_difference[l] += (r == c ? 1 : 2) * slope * row[l];
        }
    }
}
