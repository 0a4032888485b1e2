/* Fits of any even degree, for the gradient and the Hessian. scheme/fits.py states the method. */

/* The `dependent` of `factor`. Lower, rounding passes for a sound column. Higher, it would refuse
   fits that WORST_CONDITION allows. */
#define DEPENDENT 1e-10
/* Towards 1 a fit interpolates, and its weights blow up on irregular nodes. More widen it: at 4 the
   error on a smooth problem is two to four times as large. */
#define NEIGHBOURS_PER_TERM 2.5
/* A poor fit takes this factor more neighbours, so many times at most: nearly five times as many in
   all. Smaller steps cost more fits, and larger ones widen a fit more than it needs. */
#define GROWTH 1.25
#define GROWTHS 7
/* A fit is good within these three bounds, on `gain`, `own_weight` and `condition`. Looser ones
   keep fits that amplify errors or make Newton unstable. Tighter ones widen sound fits, which
   raises their error and fills the Jacobian. */
#define MOST_GAIN 10
#define LEAST_OWN_WEIGHT 5
#define GOOD_CONDITION 1e5
/* A fit that never became good is kept up to here, where half of the digits are lost. A lower bound
   sends more nodes to a lower degree. */
#define WORST_CONDITION 1e8
/* A fit whose nodes' sizes differ by this factor counts as not stable. A lower factor costs gently
   graded meshes their order, and a higher one keeps fits across a jump in size. */
#define STEEP 4

/* How large the Hessian's weights are, against those of the nearest neighbours alone. */
static double gain(const Fit *fit, double radius2)
{
    double nearest = 0;
    EACH(j, 2 * DIM) nearest += fit->found.levels[j + 1] / (2 * DIM * radius2);
    double largest = 0;
    EACH(e, ENTRIES) {
        const double *weights = fit->weights + (DIM + e) * fit->found.room;
        double sum = 0;
        EACH(r, fit->found.count) sum += fabs(weights[r]);
        largest = greater(sum, largest);
    }
    return largest * nearest;
}

/* By how much the Hessian in y falls, in its least eigenvalue, when u at the node rises by 1.
   Beside the boundary it can be negative, which makes a scheme unstable. */
static double own_weight(const Fit *fit)
{
    double entries[ENTRIES], by_entry[ENTRIES], by_source;
    int e = 0;
    EACH(i, DIM) for (int j = i; j < DIM; j++, e++) {
        const double *weights = fit->weights + (DIM + e) * fit->found.room;
        double sum = 0;
        for (int r = 1; r < fit->found.count; r++) sum += weights[r];
        entries[e] = i == j ? 2 * sum : sum;
    }
    return matrix_shift(entries, 0, by_entry, &by_source);
}

/* Fits through the node, over the neighbours found. The last of them only sets the radius.
   Returns the condition number. */
static double fit_found(Fit *fit, const double *T, int degree, double radius2)
{
    Found *found = &fit->found;
    /* Those that tie with the last would get no weight. */
    while (found->levels[found->count - 1] > radius2 * (1 - 1e-8)) found->count--;
    int rows = found->count;
    place_points(fit, T, sqrt(radius2), degree);
    EACH(r, rows) {
        double inside = 1 - found->levels[r] / radius2;
        fit->taper[r] = inside * inside * inside;
    }
    if (solve_tapered(fit, DERIVATIVES, DEPENDENT)) return INFINITY;
    return condition(fit->squares, fit->wanted);
}

/* Takes at least the `fewest` neighbours, and more while the fit is poor. Returns 1 if there is a
   fit, 0 if the mesh allows none of this degree, or INCOMPLETE. */
static int fit_nearest(Fit *fit, int node, const double *T, int degree, int stable, int fewest)
{
    double needed = NEIGHBOURS_PER_TERM * (term_count(degree) + 1);
    double count = greater(needed, fewest);
    for (int growths = 0;; growths++, count *= GROWTH) {
        int wanted = (int)count + 1;
        int status = find_nearest(fit->graph, node, T, wanted, &fit->found);
        int exhausted = fit->found.count <= wanted;
        if (status == INCOMPLETE) return INCOMPLETE;
        if (status == CROWDED || fit->found.count <= (int)needed + 1) return 0;
        double radius2 = fit->found.levels[fit->found.count - 1];
        double conditioning = fit_found(fit, T, degree, radius2);
        double own = stable ? own_weight(fit) : INFINITY;
        int good = conditioning < GOOD_CONDITION && gain(fit, radius2) < MOST_GAIN;
        if (good && own > LEAST_OWN_WEIGHT) return 1;
        if (exhausted || growths == GROWTHS) return conditioning < WORST_CONDITION && own > 0;
    }
}

/* Sets the quadratic coefficients' weights to those of the lumped finite element Hessian,
   -int grad u (x) grad hat / int hat. The node's first ring leads the list of those found. */
static void galerkin_weights(Fit *fit, int node)
{
    Graph graph = fit->graph;
    int room = fit->found.room;
    double mass = 0;
    EACH(d, DERIVATIVES) EACH(r, fit->found.count) fit->weights[d * room + r] = 0;
    for (int a = graph.first[node]; a < graph.first[node + 1]; a++) {
        const int *cell = graph.cells + (long)graph.around[a] * CORNERS;
        double corners[CORNERS][DIM], slopes[CORNERS][DIM];
        int own = 0;
        EACH(k, CORNERS) {
            const double *x = graph.points + (long)cell[k] * DIM;
            in_metric(fit->S, x, graph.points + (long)node * DIM, corners[k]);
            own = cell[k] == node ? k : own;
        }
        double volume = hat_gradients(corners, slopes);
        mass += volume / CORNERS;
        EACH(k, CORNERS) {
            int r = 0;
            while (fit->found.nodes[r] != cell[k]) r++;
            int d = DIM;
            EACH(i, DIM) for (int j = i; j < DIM; j++, d++) {
                double product = slopes[own][i] * slopes[k][j] + slopes[own][j] * slopes[k][i];
                fit->weights[d * room + r] -= volume * product / (i == j ? 4 : 2);
            }
        }
    }
    EACH(d, DERIVATIVES) EACH(r, fit->found.count) fit->weights[d * room + r] /= mass;
}

/* The finite element Hessian if `galerkin`, and else 0, plus the least change over two rings
   that makes it exact for quadratics. Returns 2, or 1 if the rings cannot tell all quadratics
   apart, or INCOMPLETE or CROWDED. */
static int fit_rings(Fit *fit, int node, const double *T, double size, int galerkin)
{
    int status = find_rings(fit->graph, node, 2, &fit->found);
    if (status) return status;
    int rows = fit->found.count;
    int room = fit->found.room;
    place_points(fit, T, size, 2);
    Squares squares = fit->squares;
    if (galerkin) galerkin_weights(fit, node);
    else EACH(d, DERIVATIVES) EACH(r, rows) fit->weights[d * room + r] = 0;

    /* Columns of mean 0 give a change of sum 0, in which the node counts as any other. */
    EACH(t, DERIVATIVES) {
        double *column = squares.Q + t * rows;
        double mean = 0;
        EACH(r, rows) mean += column[r] / rows;
        EACH(r, rows) column[r] -= mean;
    }
    int dependent = factor(squares, DEPENDENT);
    EACH(d, DERIVATIVES) {
        EACH(t, DERIVATIVES) fit->wanted[t] = t == d;
        least_change(squares, fit->wanted, fit->weights + d * room);
    }
    EACH(r, rows) fit->taper[r] = 1;
    return dependent ? 1 : 2;
}

INLINE int is_steep(const Found *found, const double *sizes)
{
    double least = INFINITY;
    double most = 0;
    EACH(r, found->count) {
        least = lesser(sizes[found->nodes[r]], least);
        most = greater(sizes[found->nodes[r]], most);
    }
    return most >= STEEP * least;
}

/* The fit of the highest even degree up to `degree` that exists, and is `stable` if that is asked.
   Returns that degree, INCOMPLETE or CROWDED. */
static int fit_node(Fit *fit, int node, const double *T, const double *sizes, int degree,
                    int stable, int fewest)
{
    for (; degree > 2; degree -= 2) {
        int status = fit_nearest(fit, node, T, degree, stable, fewest);
        if (status == INCOMPLETE) return INCOMPLETE;
        if (status && !(stable && is_steep(&fit->found, sizes))) return degree;
    }
    return fit_rings(fit, node, T, sizes[node], stable);
}

/* CSR rows of weights for `nodes`, as many as fit into `capacity` columns. metric is (points, DIM,
   DIM). Returns the number of rows, INCOMPLETE or CROWDED. marks, found and work are make_fit's. */
EXPORT long fit_weights(const double *points, const int *cells, const int *first,
                        const int *around, const int *complete, const int *numbers,
                        const double *metric, const double *sizes, long degree, long stable,
                        long room, int *marks, int *found, double *work, long count,
                        const int *nodes, const int *fewest, long capacity, int *starts,
                        int *columns, double *weights, int *degrees)
{
    Graph graph = {points, cells, first, around, complete};
    Fit fit = make_fit(graph, degree, room, marks, found, work);
    for (long i = 0; i < count; i++) {
        long node = nodes[i];
        const double *T = metric + node * DIM * DIM;
        degrees[i] = fit_node(&fit, node, T, sizes, degree, stable, fewest[i]);
        if (degrees[i] < 0) return degrees[i];
        if (!store_weights(&fit, numbers, DERIVATIVES, i, capacity, starts, columns, weights)) {
            return i;
        }
    }
    return count;
}

/* The same fits' polynomials for u, at the first `count` nodes: their scales S (count, DIM, DIM),
   and coefficients (count, terms), which come in zeroed. */
EXPORT long fit_polynomials(const double *points, const int *cells, const int *first,
                            const int *around, const int *complete, const double *metric,
                            const double *sizes, long degree, long room, int *marks,
                            int *found, double *work, long count, const double *u, double *scales,
                            double *coefficients, int *degrees)
{
    Graph graph = {points, cells, first, around, complete};
    Fit fit = make_fit(graph, degree, room, marks, found, work);
    for (long node = 0; node < count; node++) {
        degrees[node] = fit_node(&fit, node, metric + node * DIM * DIM, sizes, degree, 0, 0);
        if (degrees[node] < 0) return degrees[node];
        double *differences = fit.weights;
        EACH(r, fit.found.count) differences[r] = fit.taper[r] * (u[fit.found.nodes[r]] - u[node]);
        best_fit(fit.squares, differences, coefficients + node * term_count(degree));
        memcpy(scales + node * DIM * DIM, fit.S, sizeof fit.S);
    }
    return count;
}
