/* The law of a time S, as formulas read it: moments, the transform with its derivatives, and the density at 0 */

enum { OWN_LAW, DETERMINISTIC, UNIFORM, EXPONENTIAL, ERLANG, GAMMA, GENERAL, HYPEREXPONENTIAL, PHASE_TYPE, LOGNORMAL,
       PARETO, MOMENTS, TRANSFORM, MOST_STAGES = 100 };

/* The fields are the model's `own`, or else those that were `given`. `fault` is set by a need that the law cannot meet. */
typedef struct { int kind, count; const Ball *own; const Law *given; int *fault; } Time;

LOCAL Time chosen(const Law *given, int kind, int count, const Ball *own, int *fault) {
    return given && given->kind ? (Time){given->kind, given->count, NULL, given, fault} : (Time){kind, count, own, NULL, fault};
}

LOCAL Ball field(Time time, int k) { return time.own ? time.own[k] : Exact(time.given->fields[k]); }

LOCAL Ball lacking(Time time) {
    *time.fault = NO_VALUE;
    return (Ball){NAN, NAN};
}

LOCAL int phases_of(int kind, int count) { return kind == PHASE_TYPE ? (int)sqrt(count) : count / 2; }

LOCAL int is_sound_mixture(const Law *law) {
    const int n = phases_of(law->kind, law->count), is_matrix = law->kind == PHASE_TYPE;
    double total = 0;
    if (n < 1 || n > MOST_STAGES || law->count != n + (is_matrix ? n * n : n)) return 0;
    for (int a = 0; a < n; a++) {
        const double *row = law->fields + n + a * (is_matrix ? n : 1);
        double sum = 0;
        for (int b = 0; b < n && is_matrix; sum += row[b++])
            if (a == b ? row[b] >= 0 : row[b] < 0) return 0;
        if (law->fields[a] < 0 || (is_matrix ? sum > -1e-14 * row[a] : row[0] <= 0)) return 0;
        total += law->fields[a];
    }
    return fabs(total - 1) < 1e-14;
}

LOCAL int is_sound_law(const Law *law) {
    const double *f = law->fields;
    if (law->kind == OWN_LAW || law->kind == TRANSFORM)
        return law->kind == OWN_LAW ? !f && !law->transform : law->transform && !(fabs(law->transform(0, 0, law->data) - 1) > 1e-12);
    if (!f || law->count < 1 || law->kind < 0 || law->kind > TRANSFORM) return 0;
    for (int k = 0; k < law->count; k++) {
        if (!isfinite(f[k])) return 0;
        if (law->kind == MOMENTS && (f[k] <= 0 || (k && f[k] / f[k - 1] * (1 + 1e-14) < f[k - 1] / (k > 1 ? f[k - 2] : 1))))
            return 0;
    }
    switch (law->kind) {
    case MOMENTS: return 1;
    case HYPEREXPONENTIAL: case PHASE_TYPE: return is_sound_mixture(law);
    case DETERMINISTIC: case EXPONENTIAL: return law->count == 1 && f[0] > 0;
    case UNIFORM: return law->count == 2 && f[0] >= 0 && f[0] < f[1];
    case GENERAL: return law->count == 2 && f[0] > 0 && f[1] * (1 + 1e-14) >= f[0] * f[0];
    default: return law->count == 2 && f[1] > 0 && (f[0] > 0 || law->kind == LOGNORMAL) && (law->kind != ERLANG || f[0] == floor(f[0]));
    }
}

LOCAL Ball rising(Ball from, int k) { return k ? Mul(from, rising(Add(from, Exact(1)), k - 1)) : Exact(1); }

LOCAL Ball binomial(int n, int k) { return Div(rising(Exact(n - k + 1), k), rising(Exact(1), k)); }

/* The shape and the rate of a law of the gamma family. A general law with no variance has none. */
LOCAL int as_gamma(Time time, Ball *shape, Ball *rate) {
    *shape = time.kind == EXPONENTIAL ? Exact(1) : field(time, 0), *rate = field(time, time.kind != EXPONENTIAL);
    if (time.kind != GENERAL) return 1;
    const Ball scale = Sub(Div(*rate, *shape), *shape);
    *shape = Div(*shape, scale), *rate = Div(Exact(1), scale);
    return !may_be_zero(scale);
}

/* The integral of t^j exp(-y t) from 0 to 1. */
LOCAL Ball over_unit_interval(int j, Ball y) {
    const int is_small = size_of(y) < 2;
    Ball term = Div(Exact(1), Exact(is_small ? j + 1 : 1)), sum = term;
    for (int n = 1; n <= (is_small ? 42 : j); n++) sum = Add(sum, term = Div(Mul(term, y), Exact(is_small ? j + 1 + n : n)));
    if (is_small) return Mul(Wider(sum, size_of(term)), Exp(Neg(y)));
    return Div(Mul(rising(Exact(1), j), Sub(Exact(1), Mul(Exp(Neg(y)), sum))), Power(y, j + 1));
}

LOCAL Ball rate_between(Time time, int n, int a, int b) {
    return time.kind == PHASE_TYPE ? field(time, n + a * n + b) : a == b ? Neg(field(time, n + a)) : Exact(0);
}

/* p (s - G)^-inverses G^powers g, for a law of phase type with start p, generator G and exits g. */
LOCAL Ball resolved(Time time, Ball s, int inverses, int powers) {
    const int n = phases_of(time.kind, time.count);
    Ball rows[n][n], column[n], next[n], sum = Exact(0), total = Exact(0);
    for (int a = 0; a < n; a++) column[a] = Exact(-1);
    for (int k = 0; k <= powers; k++) {
        for (int a = 0; a < n; a++) {
            next[a] = Exact(0);
            for (int b = 0; b < n; b++) next[a] = Add(next[a], Mul(rate_between(time, n, a, b), column[b]));
        }
        for (int a = 0; a < n; a++) column[a] = next[a];
    }
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++) rows[a][b] = Sub(a == b ? s : Exact(0), rate_between(time, n, a, b));
    for (int k = 0; k < n; k++)
        for (int a = k + 1; a < n; a++) {
            rows[a][k] = Div(rows[a][k], rows[k][k]);
            for (int b = k + 1; b < n; b++) rows[a][b] = Sub(rows[a][b], Mul(rows[a][k], rows[k][b]));
        }
    for (int k = 0; k < inverses; k++) {
        for (int a = 0; a < n; a++)
            for (int b = 0; b < a; b++) column[a] = Sub(column[a], Mul(rows[a][b], column[b]));
        for (int a = n - 1; a >= 0; a--) {
            for (int b = a + 1; b < n; b++) column[a] = Sub(column[a], Mul(rows[a][b], column[b]));
            column[a] = Div(column[a], rows[a][a]);
        }
    }
    for (int a = 0; a < n; a++) sum = Add(sum, Mul(field(time, a), column[a])), total = Add(total, field(time, a));
    return Div(sum, total);
}

/* The logarithms of two integrands: of E exp(-y exp(p U)) for a normal U, and of exp(-y (t - 1)) / t^p in log(t - 1). */
LOCAL Ball of_lognormal(Ball u, Ball y, Ball p) { return Neg(Add(Mul(y, Exp(Mul(p, u))), Div(Mul(u, u), Exact(2)))); }

LOCAL Ball of_pareto(Ball u, Ball y, Ball p) { return Sub(Sub(u, Mul(y, Exp(u))), Mul(p, Log(Add(Exact(1), Exp(u))))); }

/* The trapezoid rule in t, at centre + width sinh t. Its change at the last halving of the step counts as its error. */
LOCAL Ball over_the_line(Ball (*exponent)(Ball, Ball, Ball), Ball y, Ball p, double centre, double width) {
    const real lowest = exponent(Exact(centre), y, p).value - 95;
    Ball found = Exact(0);
    long double change = INFINITY;
    for (int level = 0; level < 9 && !(change < 1e-28L * size_of(found)); level++) {
        const double step = 0.25 / (1 << level);
        Ball sum = Exact(0);
        for (int way = -1; way < 2; way += 2)
            for (double t = level || way < 0 ? step : 0;; t += level ? 2 * step : step) {
                const Ball grown = Exp(Exact(way * t)), shrunk = Div(Exact(1), grown);
                const Ball logarithm = exponent(Add(Exact(centre), Mul(Exact(width / 2), Sub(grown, shrunk))), y, p);
                if (t > 12) return (Ball){NAN, NAN};
                if (!(logarithm.value > lowest)) break;
                sum = Add(sum, Mul(Exp(logarithm), Mul(Exact(width / 2), Add(grown, shrunk))));
            }
        const Ball next = Add(Div(found, Exact(2)), Mul(sum, Exact(step)));
        change = level ? size_of(Sub(next, found)) : INFINITY, found = next;
    }
    return Wider(found, change);
}

LOCAL Ball lognormal_transform(Ball y, Ball sd) {
    const double target = (double)Log(Mul(y, Mul(sd, sd))).value;
    double saddle = fmax(target, 1);
    if (!isfinite(target)) return (Ball){NAN, NAN};
    for (int k = 0; k < 40; k++) saddle *= exp((target - saddle - log(saddle + 1e-300)) / (1 + saddle));
    const double deviation = (double)sd.value, width = fmin(1 / sqrt(1 + saddle), 2 / deviation);
    const Ball root = Add(Exact(2.5066282746310007), (Ball){-1.83285799804591675079e-16L, 1e-34L}); /* of 2 pi */
    return Div(over_the_line(of_lognormal, y, sd, -saddle / deviation, width), root);
}

LOCAL Ball exponential_integral(Ball y, Ball p) {
    const double rate = (double)y.value, slope = rate + (double)p.value - 1, root = hypot(slope, 2 * sqrt(rate));
    if (!(rate > 1e-150 && rate < 1e150)) return (Ball){NAN, NAN};
    const double peak = slope > 0 ? 2 / (slope + root) : (root - slope) / (2 * rate);
    return Mul(Exp(Neg(y)), over_the_line(of_pareto, y, p, log(peak), 1));
}

/* E S^n exp(-s S), for n up to k, is positive, starts at no more than 1, and has a convex logarithm. */
LOCAL int is_possible(const Law *law, int k, double s) {
    long double low = 0, middle = 0;
    for (int n = 0; n <= k; n++) {
        const long double high = (n % 2 ? -1 : 1) * law->transform(s, n, law->data);
        if (high < 0 || (!n && s >= 0 && high > 1 + 1e-12)) return 0;
        if (n > 1 && (low + DBL_MIN) * (high + DBL_MIN) * (1 + 1e-12) < middle * middle) return 0;
        low = middle, middle = high;
    }
    return 1;
}

/* A caller's function falls in size as s grows, so its values at the ends of the ball enclose it. */
LOCAL Ball by_function(Time time, int k, Ball s) {
    const double centre = (double)s.value, reach = 2 * (double)(s.error + size_of(Sub(s, Exact(centre))));
    const double at[] = {centre, centre + reach, centre > reach ? centre - reach : fmin(centre, 0)};
    double values[3];
    for (int j = 0; j < 3; j++) values[j] = (k % 2 ? -1 : 1) * time.given->transform(may_be_zero(s) ? 0 : at[j], k, time.given->data);
    if (values[0] < 0 || !is_possible(time.given, k, may_be_zero(s) ? 0 : centre)) return lacking(time);
    return (Ball){values[0], fabs(values[1] - values[0]) + fabs(values[2] - values[0]) + 1e-15 * values[0] + DBL_MIN};
}

/* E S^k exp(-s S). */
LOCAL Ball damped(Time time, int k, Ball s) {
    const int is_moment = s.value == 0 && s.error < DBL_MIN;
    if (time.kind == TRANSFORM) return by_function(time, k, s);
    if (time.kind == MOMENTS) return is_moment && k <= time.count ? k ? field(time, k - 1) : Exact(1) : lacking(time);
    Ball first = field(time, 0), second = field(time, time.count > 1), sum = Exact(0);
    switch (time.kind) {
    case HYPEREXPONENTIAL: case PHASE_TYPE: return Mul(rising(Exact(1), k), resolved(time, s, k + 1, 0));
    case UNIFORM:
        second = Sub(second, first);
        for (int j = 0; j <= k; j++) {
            const Ball weight = Mul(binomial(k, j), Mul(Power(first, k - j), Power(second, j)));
            sum = Add(sum, Mul(weight, is_moment ? Div(Exact(1), Exact(j + 1)) : over_unit_interval(j, Mul(s, second))));
        }
        return Mul(sum, Exp(Neg(Mul(s, first))));
    case LOGNORMAL:
        sum = Mul(Exact(k), Mul(second, second));
        return Mul(Exp(Mul(Exact(k), Add(first, Div(sum, Exact(2))))),
                   is_moment ? Exact(1) : lognormal_transform(Mul(s, Exp(Add(first, sum))), second));
    case PARETO:
        if (is_moment && first.value <= k) return lacking(time);
        sum = is_moment ? Div(Exact(1), Sub(first, Exact(k))) : exponential_integral(Mul(s, second), Add(first, Exact(1 - k)));
        return Mul(Mul(first, Power(second, k)), sum);
    default:
        if (time.kind == DETERMINISTIC || !as_gamma(time, &first, &second))
            return Mul(Power(field(time, 0), k), Exp(Neg(Mul(s, field(time, 0)))));
        sum = Div(rising(first, k), Power(Add(second, s), k));
        return is_moment ? sum : Mul(sum, Pow(Div(second, Add(second, s)), first));
    }
}

LOCAL Ball Transform(Time time, int k, Ball s) { return k % 2 ? Neg(damped(time, k, s)) : damped(time, k, s); }

LOCAL Ball Moment(Time time, int k) { return damped(time, k, Exact(0)); }

/* The k-th derivative of the density at time 0. */
LOCAL Ball Density(Time time, int k) {
    Ball shape, rate;
    switch (time.kind) {
    case MOMENTS: case TRANSFORM: return lacking(time);
    case DETERMINISTIC: case LOGNORMAL: case PARETO: return Exact(0);
    case HYPEREXPONENTIAL: case PHASE_TYPE: return resolved(time, Exact(0), 0, k);
    case UNIFORM: return !k && may_be_zero(field(time, 0)) ? Div(Exact(1), field(time, 1)) : Exact(0);
    default:
        if (!as_gamma(time, &shape, &rate) || shape.value > k + 1.5) return Exact(0);
        const int order = (int)floorl((long double)shape.value - 0.5L);
        if (!may_be_zero(Sub(shape, Exact(order + 1)))) return shape.value > k + 1 ? Exact(0) : lacking(time);
        return Mul(Mul(binomial(k, order), Exact((k - order) % 2 ? -1 : 1)), Power(rate, k + 1));
    }
}
