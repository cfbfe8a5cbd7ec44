/* Laws from their cumulants */

typedef long double extended;

/* log Gamma(x + 1), less Stirling's formula. */
LOCAL extended stirling_error(extended x) {
    const extended s = 1 / (x * x);
    if (x < 20) return logl(tgammal(x + 1)) - (x + 0.5L) * logl(x) + x - logl(2 * PI) / 2;
    return (1.0L / 12 - s * (1.0L / 360 - s * (1.0L / 1260 - s * (1.0L / 1680 - s / 1188)))) / x;
}

/* x log(m / x), where m = x + excess. */
LOCAL extended log_share(extended x, extended m, extended excess) {
    return x * (2 * excess > -x ? log1pl(excess / x) : logl(m / x));
}

/* By Loader's (2000) saddle-point form, in which no large logarithms cancel. */
LOCAL extended negative_binomial(extended i, extended shape, extended scale) {
    const extended n = shape + i, excess = (shape * scale - i) / (1 + scale);
    if (!(shape > 0)) return i == 0;
    if (i == 0) return expl(-shape * log1pl(scale));
    const extended exponent = log_share(i, n * scale / (1 + scale), excess) + log_share(shape, n / (1 + scale), -excess);
    const extended errors = stirling_error(n) - stirling_error(i) - stirling_error(shape);
    return expl(exponent + errors) * sqrtl(shape / n / (2 * PI * i));
}

/* Two negative binomial laws of one scale. With no scale, the rounded Gaussian law of mean and variance `shapes`. */
typedef struct { extended scale, weights[2], shapes[2]; } Fit;

/* At each scale the factorial cumulants g give those of the shape. One scale makes them those of two points. */
LOCAL int is_short(const extended *g, extended t, extended *c) {
    c[0] = g[1] - g[0] * t, c[1] = g[2] - t * (3 * g[1] - g[0] * t);
    const extended fourth = g[3] - t * (6 * g[2] - t * (7 * g[1] - g[0] * t));
    return c[0] > 0 && c[0] * (fourth + 2 * c[0] * c[0]) > c[1] * c[1];
}

/* The first that exists of a mixture of two, one with more or less mass at zero, and a plain one. */
LOCAL Fit fitted(const extended *k) {
    const extended g[4] = {k[0], k[1] - k[0], k[2] - 3 * k[1] + 2 * k[0], k[3] - 6 * k[2] + 11 * k[1] - 6 * k[0]};
    extended high = g[1] / g[0], low = high / 1e9L, c[2];
    if (!(g[1] * 1e9L > g[0])) return (Fit){0, {0, 0}, {k[0], k[1]}};
    if (is_short(g, low, c)) {
        for (int n = 0; n < 100; n++) {
            const extended middle = (low + high) / 2;
            *(is_short(g, middle, c) ? &low : &high) = middle;
        }
        is_short(g, low, c);
        const extended lean = c[1] / (2 * c[0]), centre = g[0] + lean, reach = sqrtl(lean * lean + c[0]);
        const extended rarer = c[0] / (2 * reach * (reach + fabsl(lean))), side = lean > 0 ? reach : -reach;
        if (centre > reach) return (Fit){low, {rarer, 1 - rarer}, {(centre + side) / low, (centre - side) / low}};
    }
    const extended scale = (g[2] + g[0] * g[1] - g[1] * g[1] / g[0]) / (g[1] + g[0] * g[0]);
    const extended shape = scale > 0 ? (g[1] / g[0] + g[0]) / scale - 1 : 0, weight = g[0] / (shape * scale);
    if (shape > 0 && -weight * expm1l(-shape * log1pl(scale)) <= 1) return (Fit){scale, {weight, 1 - weight}, {shape, 0}};
    return (Fit){g[1] / g[0], {1, 0}, {g[0] * g[0] / g[1], 0}};
}

LOCAL double fitted_mass(const Fit *fit, double i) {
    extended mass = 0;
    if (!is_level(i) || isinf(i)) return 0;
    if (fit->scale == 0) {
        const extended width = sqrtl(2 * fit->shapes[1]), from_mean = i - fit->shapes[0];
        return (double)((i > 0 ? erfcl((from_mean - 0.5L) / width) : 2) - erfcl((from_mean + 0.5L) / width)) / 2;
    }
    for (int k = 0; k < 2; k++) mass += fit->weights[k] * negative_binomial(i, fit->shapes[k], fit->scale);
    return (double)mass;
}

/* `moments` are the first four factorial ones. */
LOCAL int moment_law(const Closed *const *moments, Job *job, size_t n, const double *i, double *out) {
    real f[4];
    for (int k = 0; k < 4; k++) TRY(widely(moments[k], job, 0, f + k));
    const real square = f[0] * f[0], g2 = f[1] - square, g3 = f[2] - 3 * f[0] * f[1] + 2 * square * f[0];
    const real g4 = f[3] - 4 * f[0] * f[2] - 3 * f[1] * f[1] + 12 * square * f[1] - 6 * square * square;
    const Fit fit = fitted((const extended[]){
        (extended)f[0], (extended)(g2 + f[0]), (extended)(g3 + 3 * g2 + f[0]), (extended)(g4 + 6 * g3 + 7 * g2 + f[0])});
    for (size_t k = 0; k < n; k++) out[k] = fitted_mass(&fit, i[k]);
    return FINE;
}
