/* The diffusion's stationary law: exp(integral of 2 a / b) / b over the levels, by Chebyshev series on stretches */

enum { TERMS = 20 };

/* The logarithm of the mass is `base` plus a series over the levels from `start` to `start + width`. */
typedef struct {
    double start, width, series[TERMS + 2];
    real base;
} Stretch;

LOCAL double log_mass(const Stretch *stretch, double level, real peak) {
    const double twice = 4 * (level - stretch->start) / stretch->width - 2;
    double value = 0, before = 0;
    for (int k = TERMS + 1; k > 0; k--) {
        const double next = stretch->series[k] + twice * value - before;
        before = value, value = next;
    }
    return stretch->series[0] + twice / 2 * value - before + (double)(stretch->base - peak);
}

/* Gives the integral of 2 a / b over the stretch as `rise`, or NaN if the stretch must be halved. */
LOCAL int fit_stretch(Job *job, const double *cosines, Stretch *stretch, double *rise) {
    double slopes[TERMS + 1], logs[TERMS + 1], slope[TERMS + 3] = {0}, of_b[TERMS + 1], a, b, steepest = 0, at_start = 0;
    const double width = stretch->width;
    for (int k = 0; k <= TERMS; k++) {
        TRY(drift_and_diffusion_at(job, job->p[slow.sigma] * (stretch->start + width * (1 + cosines[k]) / 2), &a, &b));
        if (!(b > 0)) return NO_VALUE;
        slopes[k] = 2 * a / b, logs[k] = log(b), steepest = fmax(steepest, fabs(slopes[k]));
    }
    chebyshev_series(TERMS, cosines, slopes, slope);
    chebyshev_series(TERMS, cosines, logs, of_b);
    int is_rough = width > 1 && steepest * width > 400;
    for (int k = TERMS - 2; k <= TERMS; k++) {
        is_rough |= fabs(slope[k]) > 4e-14 * fmax(fmax(1, 1 / width), fabs(slope[0]));
        is_rough |= width > 1 && fabs(of_b[k]) > 4e-14 * fmax(1, fabs(of_b[0]));
    }
    *rise = is_rough && width > 1e-15 * fmax(stretch->start, 1) ? NAN : 0;
    for (int k = TERMS + 1; k > 0; k--) {
        const double term = (slope[k - 1] * (k > 1 ? 1 : 2) - slope[k + 1]) / (2 * k) * width / 2;
        stretch->series[k] = term - (k > TERMS ? 0 : of_b[k]);
        at_start += k % 2 ? -term : term, *rise += k % 2 ? 2 * term : 0;
    }
    stretch->series[0] = -at_start - of_b[0];
    return FINE;
}

/* Add stretches until the density has died away, beyond its last mode and the level `top`. */
LOCAL int fit_stretches(Job *job, double top, Stretch **all, size_t *count, real *peak) {
    Roots roots;
    double cosines[2 * TERMS], rise;
    Stretch next = {0, 2, {0}, 0};
    TRY(brackets(job, &roots));
    if (!(roots.far < 0)) return NO_VALUE;
    const double mode = roots.count ? roots.high[roots.count - 1] / job->p[slow.sigma] : 0;
    fill_cosines(TERMS, cosines);
    while (next.start <= mode || next.base - *peak > (next.start <= top ? -800 : -70)) {
        if (fmax(next.start, mode) > 4e7) return TOO_HARD;
        TRY(fit_stretch(job, cosines, &next, &rise));
        if (isnan(rise)) {
            next.width /= 2;
            continue;
        }
        Stretch *more = realloc(*all, (*count + 1) * sizeof next);
        if (!more) return NO_MEMORY;
        (*all = more)[(*count)++] = next;
        next.base += rise, next.start += next.width, *peak = MOST(*peak, next.base);
        if (fmod(next.start, 2 * next.width) == 0) next.width *= 2; /* so a short stretch has levels at its ends only */
    }
    return FINE;
}

LOCAL int diffusion_law(Job *job, size_t n, const double *i, double *out) {
    Stretch *all = NULL;
    size_t count = 0;
    double top = 0, highest = -DBL_MAX;
    long double total = 0;
    real peak = 0;
    for (size_t k = 0; k < n; k++) top = fmax(top, i[k]);
    const int status = fit_stretches(job, top, &all, &count, &peak);
    for (size_t s = 0; !status && s < count; s++) highest = fmax(highest, log_mass(all + s, all[s].start, peak));
    for (size_t s = 0; !status && s < count; s++) {
        if (log_mass(all + s, all[s].start, peak) < highest - 500) continue;
        for (double level = ceil(all[s].start); level < all[s].start + all[s].width; level++)
            total += exp(log_mass(all + s, level, peak) - highest);
    }
    for (size_t k = 0; !status && k < n; k++) {
        size_t low = 0, high = count;
        while (high - low > 1) *(all[(low + high) / 2].start <= i[k] ? &low : &high) = (low + high) / 2;
        const int has_mass = is_level(i[k]) && i[k] <= all[low].start + all[low].width;
        out[k] = has_mass ? (double)(exp(log_mass(all + low, i[k], peak) - highest) / total) : 0;
    }
    free(all);
    return status;
}
