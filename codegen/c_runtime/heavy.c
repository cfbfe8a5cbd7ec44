/* The gamma limit under heavy load */

/* The phase process at a huge level x, with the heavy-load parameter at t. */
LOCAL int far_out(Job *job, real x, real t, int spread, Frozen_real *out) {
    real in[1 + PARAMETERS] = {x}, rates[MOST_VALUES];
    for (int k = 0; k < PARAMETERS; k++) in[1 + k] = k == heavy.place ? t : job->p[k];
    onto_edges(in + 1);
    TRY(heavy.far->rates->wide(in, rates));
    return eliminate_real(heavy.far, job, rates, NULL, spread, out);
}

/* There the drift is a0(t) + a1 / x and the diffusion b0. The critical value is the root of a0, and at it
 * shape = 1 + 2 a1 / b0 and rate = 2 |t a0'| / b0. Gives those three and 1 - rho. */
LOCAL int gamma_by_elimination(Job *job, real *out) {
    const real x = 1 / sqrtl(REAL_EPSILON), huge = 1e6L * x * x, own = job->p[heavy.place];
    Frozen_real at, limit, nearer, moved;
    real near = own, other, ignored;
    if (heavy.branch) TRY(widely(heavy.branch, job, 0, &ignored));
    if (REAL_EPSILON > 1e-30) return TOO_HARD;
    TRY(far_out(job, huge, near, 0, &at));
    const int is_above = at.drift > 0;
    long double factor = is_above == heavy.raises_load ? 0.5L : 2;
    for (int tries = 0;; tries++) {
        if (tries > 300) return NO_VALUE;
        if (far_out(job, huge, other = near * factor, 0, &at)) factor = sqrtl(factor); /* a rate is negative */
        else if ((at.drift > 0) == is_above) near = other;
        else break;
    }
    for (int k = 0; k < 112; k++) {
        TRY(far_out(job, huge, (near + other) / 2, 0, &at));
        *((at.drift > 0) == is_above ? &near : &other) = (near + other) / 2;
    }
    TRY(far_out(job, huge, near, 1, &limit));
    TRY(far_out(job, x, near, 0, &nearer));
    TRY(far_out(job, huge, near + near / x, 0, &moved));
    const real change = nearer.drift - limit.drift, slope = (moved.drift - limit.drift) * x;
    if (!(ABS(limit.traffic - nearer.traffic) + ABS(change) < 1e-6 * limit.traffic)) return NO_VALUE;
    if (!(ABS(limit.traffic - nearer.traffic) + ABS(change) < 1e-13 * limit.traffic)) return TOO_HARD;
    out[0] = near, out[1] = 1 + 2 * x * change / limit.diffusion, out[2] = 2 * ABS(slope) / limit.diffusion;
    out[3] = 1 - (heavy.raises_load ? own / near : near / own);
    return FINE;
}

/* The critical value, the shape, the rate and 1 - rho, from `first` to `last`. */
LOCAL int gamma_parts(Job *job, int first, int last, double *out) {
    real wide[4];
    int status = heavy.closed[0] ? FINE : SWITCHED;
    for (int k = first; k <= last && !status; k++) status = closed_value(heavy.closed[k], job, out + k - first);
    if (status != SWITCHED) return status;
    TRY(gamma_by_elimination(job, wide));
    for (int k = first; k <= last; k++) TRY(rounded(wide[k], out + k - first));
    return FINE;
}

LOCAL int gamma_part(int position, Job *job, double *out) { return gamma_parts(job, position, position, out); }

/* The shape, the rate and 1 - rho of a stable queue. */
LOCAL int stable_gamma(Job *job, double *law) {
    TRY(gamma_parts(job, 1, 3, law));
    return law[0] > 0 && law[2] > 0 ? FINE : NO_VALUE;
}

/* The gamma law's mass below x, or if `upper`, above it: by its series left of the mean, else by Legendre's fraction. */
LOCAL extended gamma_tail(extended a, extended x, int upper) {
    if (!(x > 0 && x < LDBL_MAX)) return (x > 0) != upper;
    const extended factor = expl(log_share(a, x, x - a) - (x - a) - stirling_error(a)) / sqrtl(2 * PI * a);
    extended sum = 1;
    if (x < a + 1) {
        for (extended k = 1, term = 1; term > LDBL_EPSILON * sum; k++) sum += term *= x / (a + k);
        return upper ? 1 - factor * sum : factor * sum;
    }
    extended b = x + 1 - a, c = 1e300L, d = 1 / b, change = 0;
    sum = d;
    for (extended k = 1; fabsl(change - 1) > 4 * LDBL_EPSILON && k < 1e7; k++) {
        b += 2, d = 1 / (b - k * (k - a) * d), c = b - k * (k - a) / c;
        sum *= change = c * d;
    }
    return upper ? a * factor * sum : 1 - a * factor * sum;
}

LOCAL extended gamma_mass(extended a, extended low, extended high, double level) {
    if (!(a > 0)) return level == 0;
    return low < a ? gamma_tail(a, high, 0) - gamma_tail(a, low, 0) : gamma_tail(a, low, 1) - gamma_tail(a, high, 1);
}

/* The laws of Nazarov and Fedorova (2016). If `lighter`, the gamma law is mixed as 1 : 1 - rho with that whose shape
 * is one less. If `shifted`, it is moved left by the (1 - rho)^2 quantile of the first. */
LOCAL int gamma_law(int lighter, int shifted, Job *job, size_t n, const double *i, double *out) {
    double law[3];
    TRY(stable_gamma(job, law));
    const extended shape = law[0], gap = law[2], scale = law[1] * gap;
    extended shift = shifted ? 1e-300L : 0, above = 2 * shape + 100;
    for (int k = 0; k < 75 * shifted; k++) {
        const extended middle = sqrtl(shift) * sqrtl(above);
        *(gamma_tail(shape, middle, 0) < gap * gap ? &shift : &above) = middle;
    }
    for (size_t k = 0; k < n; k++) {
        const extended low = i[k] > 0 ? scale * i[k] + shift : 0, high = scale * (i[k] + 1) + shift;
        const extended mass = is_level(i[k]) ? gamma_mass(shape, low, high, i[k]) : 0;
        const int is_mixed = lighter && is_level(i[k]);
        out[k] = (double)(is_mixed ? (mass + gap * gamma_mass(shape - 1, low, high, i[k])) / (1 + gap) : mass);
    }
    return FINE;
}

/* (1 - v)^-shape (1 - (1 - rho) (c[0] log(1 - v) + c[1] v / (1 - v) + c[2] v)), with v = j u / ((1 - rho) rate). */
LOCAL int second_order(Job *job, size_t n, const double *u, double *re, double *im) {
    double law[3], c[3];
    TRY(closed_value(heavy.correction, job, c));
    TRY(stable_gamma(job, law));
    for (size_t k = 0; k < n; k++) {
        const double w = u[k] / (law[2] * law[1]), radius = log1p(w * w) / 2, angle = -atan(w), share = w / (1 + w * w);
        const double across = 1 - law[2] * (c[0] * radius - c[1] * w * share);
        const double up = -law[2] * (c[0] * angle + c[1] * share + c[2] * w);
        const double size = exp(-law[0] * radius), along = cos(law[0] * angle), aside = -sin(law[0] * angle);
        re[k] = size * (along * across - aside * up), im[k] = size * (along * up + aside * across);
    }
    return FINE;
}
