/* The shift of a Hessian. See residuals.hessian_shift.

   A symmetric matrix is stored as the ENTRIES of its upper triangle, row by row.
*/
#define ENTRIES (DIM * (DIM + 1) / 2)
/* Only a guard: the method converges quadratically, and stops at the first pass that turns nothing.
   Too few would leave the eigenvalues inexact. */
#define JACOBI_PASSES 12

INLINE void rotate(double *x, double *y, double cosine, double sine)
{
    double turned = cosine * *x - sine * *y;
    *y = sine * *x + cosine * *y;
    *x = turned;
}

/* Turns H, and Q's columns, so that H[p][q] vanishes. Returns 0 if it is negligible already. */
INLINE int annihilate(double H[DIM][DIM], double Q[DIM][DIM], int p, int q)
{
    double off = H[p][q];
    if (!(fabs(off) > 1e-17 * (fabs(H[p][p]) + fabs(H[q][q])))) return 0;
    double half = 0.5 * (H[q][q] - H[p][p]);
    double tangent = off / (half + copysign(sqrt(half * half + off * off), half));
    double cosine = 1 / sqrt(1 + tangent * tangent);
    double sine = tangent * cosine;
    H[p][p] -= tangent * off;
    H[q][q] += tangent * off;
    H[p][q] = 0;
    H[q][p] = 0;
    EACH(r, DIM) {
        rotate(&Q[r][p], &Q[r][q], cosine, sine);
        if (r == p || r == q) continue;
        rotate(&H[r][p], &H[r][q], cosine, sine);
        H[p][r] = H[r][p];
        H[q][r] = H[r][q];
    }
    return 1;
}

/* Jacobi's method: leaves the eigenvalues on the diagonal of H, and the vectors in Q's columns. */
INLINE void diagonalise(double H[DIM][DIM], double Q[DIM][DIM])
{
    EACH(r, DIM) EACH(c, DIM) Q[r][c] = r == c;
    EACH(pass, JACOBI_PASSES) {
        int turned = 0;
        EACH(q, DIM) EACH(p, q) turned |= annihilate(H, Q, p, q);
        if (!turned) break;
    }
}

/* The shift of one Hessian, with its derivatives in the stored entries and in f. */
INLINE double matrix_shift(const double *entries, double f, double *by_entry, double *by_f)
{
    double H[DIM][DIM], Q[DIM][DIM], eigenvalues[DIM], shares[DIM];
    double spoilt = 0;
    int e = 0;
    EACH(r, DIM) for (int c = r; c < DIM; c++) {
        H[r][c] = entries[e];
        H[c][r] = entries[e];
        spoilt += nan_unless_finite(entries[e]);
        e++;
    }
    diagonalise(H, Q);
    EACH(j, DIM) eigenvalues[j] = H[j][j];
    double value = slant_shift(eigenvalues, f, shares, by_f);
    e = 0;
    EACH(r, DIM) for (int c = r; c < DIM; c++) {
        double slope = 0;
        EACH(j, DIM) slope += Q[r][j] * shares[j] * Q[c][j];
        by_entry[e] = r == c ? slope : 2 * slope;
        e++;
    }
    return value + spoilt;
}

/* fit (count, ENTRIES, lines) turns the differences a (count, lines) into a Hessian. */
EXPORT void hessian_shift(long count, long lines, const double *a, const double *fit,
                          const double *f, double *value, double *by_difference,
                          double *by_source)
{
    for (long i = 0; i < count; i++) {
        const double *own_fit = fit + i * ENTRIES * lines;
        const double *own_a = a + i * lines;
        double *by_a = by_difference + i * lines;
        double entries[ENTRIES] = {0};
        double by_entry[ENTRIES];
        EACH(e, ENTRIES) EACH(l, lines) entries[e] += own_fit[e * lines + l] * own_a[l];
        value[i] = matrix_shift(entries, f[i], by_entry, by_source + i);
        EACH(l, lines) by_a[l] = 0;
        EACH(e, ENTRIES) EACH(l, lines) by_a[l] += by_entry[e] * own_fit[e * lines + l];
    }
}
