/* Where the scaled orbit settles */

enum { MOST_ROOTS = 32 };

/* The roots of the drift lie between `low` and `high`. `far` is the drift at a huge orbit. */
typedef struct {
    int count, stable[MOST_ROOTS];
    double low[MOST_ROOTS], high[MOST_ROOTS], far;
} Roots;

LOCAL int drift_at(Job *job, double x, int is_wide, double *a) {
    real found[3];
    if (!is_wide) return drift_and_diffusion_at(job, x, a, NULL);
    TRY(wide_motion(job, x, 0, found));
    *a = ABS(found[1]) < DBL_MIN && found[1] != 0 ? (found[1] > 0 ? DBL_MIN : -DBL_MIN) : (double)found[1];
    return FINE;
}

LOCAL void add_root(Roots *roots, double low, double high, int stable) {
    if (roots->count < MOST_ROOTS)
        roots->low[roots->count] = low, roots->high[roots->count] = high, roots->stable[roots->count] = stable;
    roots->count++;
}

/* The drift turns back from zero between two points, where two roots may hide. A golden-section search finds them. */
LOCAL int add_hidden_roots(Job *job, double low, double high, int is_positive, Roots *roots) {
    double left = low, right = high, first, second;
    for (int k = 0; k < 45; k++) {
        const double u = right - 0.618034 * (right - left), v = left + 0.618034 * (right - left);
        TRY(drift_at(job, u, 1, &first));
        TRY(drift_at(job, v, 1, &second));
        if ((first > 0) != is_positive) {
            add_root(roots, low, u, is_positive);
            add_root(roots, u, high, !is_positive);
            break;
        }
        if ((first < second) == is_positive) right = v;
        else left = u;
    }
    return FINE;
}

/* Twelve points a decade around the sizes of the parameters, and fewer beyond. A wide scan goes much further. */
LOCAL int scan(Job *job, int is_wide, Roots *roots) {
    double least = DBL_MAX, most = 0, xs[3] = {0, 0, 0}, as[3] = {0, 0, 0};
    for (int k = 0; k < PARAMETERS; k++)
        if (job->p[k] != 0) least = fmin(least, fabs(job->p[k])), most = fmax(most, fabs(job->p[k]));
    const double end = fmin(most * (is_wide ? 1e30 : 1e8), 1e300);
    roots->count = 0;
    for (double x = fmax(least * (is_wide ? 1e-204 : 1e-8), DBL_MIN); xs[2] < end;) {
        double a;
        TRY(drift_at(job, x, is_wide, &a));
        if (a != 0 || !is_wide) {
            xs[0] = xs[1], xs[1] = xs[2], as[0] = as[1], as[1] = as[2], xs[2] = x, as[2] = a;
            if (xs[1] > 0 && (as[1] > 0) != (a > 0)) add_root(roots, xs[1], x, !(a > 0));
            else if (xs[0] > 0 && (as[0] > 0) == (a > 0) && fabs(as[1]) < 0.999 * fmin(fabs(as[0]), fabs(a)))
                TRY(add_hidden_roots(job, xs[0], x, a > 0, roots));
        } else if (x >= end) break;
        x *= x < least * 1e-13 ? 1e8 : x < least * 0.9e-4 || x > most * 1e4 ? 10 : 1.2115276586285884;
    }
    roots->far = as[2] / most;
    return roots->count > MOST_ROOTS ? TOO_HARD : FINE;
}

/* In doubles if the drift plainly has one root. */
LOCAL int brackets(Job *job, Roots *roots) {
    double at_zero;
    if (!scan(job, 0, roots) && roots->count == 1 && roots->stable[0] && roots->far < -1e-5
        && !drift_at(job, 0, 0, &at_zero) && at_zero > 0)
        return FINE;
    return scan(job, 1, roots);
}

/* The Illinois method, on the drift in doubles or in the wide type. */
LOCAL int narrowed(Job *job, int is_wide, double low, double high, double *root) {
    double at_low, at_high, a;
    TRY(drift_at(job, low, is_wide, &at_low));
    TRY(drift_at(job, high, is_wide, &at_high));
    for (int k = 0; k < 400 && at_high != 0 && fabs(high - low) > 4e-16 * high; k++) {
        double x = high - at_high * ((high - low) / (at_high - at_low));
        if (fabs(log(high / low)) > 1 || k % 8 == 7 || !(x >= fmin(low, high) && x <= fmax(low, high)))
            x = sqrt(low) * sqrt(high);
        if (x == high) break;
        TRY(drift_at(job, x, is_wide, &a));
        if ((a > 0) != (at_high > 0)) low = high, at_low = at_high;
        else at_low /= 2;
        high = x, at_high = a;
    }
    *root = high;
    return FINE;
}

/* A root, and with `spread` the variance b / (-2 a') there. An elimination shows whether doubles were enough. */
LOCAL int root_between(Job *job, double low, double high, int spread, double *out) {
    Frozen_double found;
    real centre[3], left[3], right[3];
    if (!narrowed(job, 0, low, high, out) && slow.process && narrow_frozen(slow.process, job, out[0], 1, 1, &found)
        && found.traffic > 1e-200 && fabs(found.drift) + 3e-16 * found.traffic < 3e-13 * out[0] * fabs(found.slope)
        && found.blur < 1e-12 * fabs(found.slope)) {
        out[1] = found.diffusion / (-2 * found.slope);
        return FINE;
    }
    TRY(narrowed(job, 1, low, high, out));
    const real x = out[0], step = x * cbrtl(REAL_EPSILON);
    TRY(wide_motion(job, x, spread, centre));
    TRY(wide_motion(job, x - step, 0, left));
    TRY(wide_motion(job, x + step, 0, right));
    if (slow.blur) TRY(widely(slow.blur, job, x, centre));
    const real fall = left[1] - right[1];
    if (!(REAL_EPSILON * centre[0] * (spread ? 1 : step / x) < 1e-13 * ABS(fall))) return TOO_HARD;
    return spread ? rounded(centre[2] * step / fall, out + 1) : FINE;
}

/* kappa, and with `spread` the Gaussian variance. */
LOCAL int gaussian(Job *job, int spread, double *out) {
    Roots roots;
    int count = 0, place = 0;
    if (slow.kappa && (!spread || slow.variance)) {
        TRY(closed_value(slow.kappa, job, out));
        return spread ? closed_value(slow.variance, job, out + 1) : FINE;
    }
    TRY(brackets(job, &roots));
    for (int k = 0; k < roots.count; k++)
        if (roots.stable[k]) count++, place = k;
    if (count != 1 || !(roots.far < 0)) return NO_VALUE;
    return root_between(job, roots.low[place], roots.high[place], spread, out);
}

LOCAL int settled(int position, Job *job, double *out) {
    double found[2];
    TRY(gaussian(job, position, found));
    *out = found[position];
    return FINE;
}

LOCAL int every_root(Job *job, size_t room, double *x, int *stable, size_t *count) {
    Roots roots;
    double found[2];
    TRY(brackets(job, &roots));
    for (size_t k = 0; k < (size_t)roots.count && k < room; k++) {
        TRY(root_between(job, roots.low[k], roots.high[k], 0, found));
        x[k] = found[0], stable[k] = roots.stable[k];
    }
    *count = (size_t)roots.count;
    return FINE;
}

LOCAL int gaussian_law(Job *job, size_t n, const double *i, double *out) {
    double found[2];
    TRY(gaussian(job, 1, found));
    const double mean = found[0] / job->p[slow.sigma], width = sqrt(2 * found[1] / job->p[slow.sigma]);
    for (size_t k = 0; k < n; k++) {
        const double distance = fabs(i[k] - mean);
        const double mass = erfc((distance - 0.5) / width) - erfc((distance + 0.5) / width);
        out[k] = is_level(i[k]) ? mass / erfc(-(mean + 0.5) / width) : 0;
    }
    return FINE;
}
