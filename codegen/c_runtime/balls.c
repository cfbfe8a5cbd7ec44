/* Numbers that carry a bound on their error. An error that is not finite says nothing. */

typedef struct { real value; long double error; } Ball;

LOCAL long double size_of(Ball a) { return fabsl((long double)a.value); }

LOCAL Ball Exact(real value) { return (Ball){value, 0}; }

LOCAL Ball Wider(Ball a, long double error) { return (Ball){a.value, a.error + error}; }

LOCAL Ball after_rounding(real value, long double error) {
    return (Ball){value, error + fabsl((long double)value) * REAL_EPSILON + LDBL_MIN};
}

LOCAL int may_be_zero(Ball a) { return size_of(a) <= a.error; }

LOCAL Ball Neg(Ball a) { return (Ball){-a.value, a.error}; }

LOCAL Ball Add(Ball a, Ball b) { return after_rounding(a.value + b.value, a.error + b.error); }

LOCAL Ball Sub(Ball a, Ball b) { return Add(a, Neg(b)); }

LOCAL Ball Mul(Ball a, Ball b) {
    return after_rounding(a.value * b.value, size_of(a) * b.error + a.error * (size_of(b) + b.error));
}

LOCAL Ball Div(Ball a, Ball b) {
    const Ball ratio = Exact(a.value / b.value);
    const long double room = size_of(b) - b.error;
    return after_rounding(ratio.value, room > 0 ? (a.error + size_of(ratio) * b.error) / room : INFINITY);
}

LOCAL Ball Power(Ball a, int n) {
    if (n < 2) return n == 1 ? a : n ? Div(Exact(1), Power(a, -n)) : Exact(1);
    const Ball half = Power(a, n / 2);
    return n % 2 ? Mul(Mul(half, half), a) : Mul(half, half);
}

LOCAL Ball Exp(Ball a) {
    if (a.value + a.error < -11000) return (Ball){0, expl(-11000.0L)};
    const Ball found = Exact(wide_exp(a.value));
    return after_rounding(found.value, size_of(found) * (expm1l(a.error) + (32 + 4 * size_of(a)) * REAL_EPSILON));
}

LOCAL Ball Log(Ball a) {
    const Ball found = Exact(wide_log(a.value));
    const long double room = (long double)a.value - a.error;
    return after_rounding(found.value, room > 0 ? a.error / room + (32 + 4 * size_of(found)) * REAL_EPSILON : INFINITY);
}

LOCAL Ball Sqrt(Ball a) {
    const Ball root = Exact(wide_sqrt(a.value));
    return after_rounding(root.value, a.error / size_of(root) + size_of(root) * REAL_EPSILON);
}

LOCAL Ball Pow(Ball a, Ball b) { return Exp(Mul(Log(a), b)); }

LOCAL Ball Min(Ball a, Ball b) { return (Ball){LEAST(a.value, b.value), a.error + b.error}; }

LOCAL Ball Max(Ball a, Ball b) { return Neg(Min(Neg(a), Neg(b))); }

/* A value exists only where each margin is positive. */
LOCAL int is_inside(Ball margin) {
    return margin.value > margin.error ? FINE : margin.value + margin.error <= DBL_MIN ? NO_VALUE : TOO_HARD;
}

/* The values, if their errors are small enough. `scale` counts beside a value's own size. */
LOCAL int accepted(int count, const Ball *found, Ball scale, real *out) {
    for (int k = 0; k < count; k++) {
        if (!(found[k].error < 2e-13L * (size_of(found[k]) + size_of(scale) - scale.error) + DBL_MIN)) return TOO_HARD;
        out[k] = may_be_zero(found[k]) ? 0 : found[k].value;
    }
    return FINE;
}

typedef int (*Parts)(const Job *job, Ball first, Ball *out, Ball *scale);

/* 1 or -1, or 0 where it cannot be told. */
LOCAL int sign_of(Parts formula, const Job *job, real t, int *sign) {
    Ball found, scale;
    TRY(formula(job, Exact(t), &found, &scale));
    *sign = found.value > found.error ? 1 : -found.value > found.error ? -1 : 0;
    return FINE;
}

/* By bisection, and then within the least width at whose ends the signs are sure. */
LOCAL int enclosed(Parts formula, const Job *job, real low, real high, int at_low, Ball *root) {
    int left = 1, right;
    real middle = low;
    for (int k = 0; k < 125 && left; k++) {
        TRY(sign_of(formula, job, middle = (low + high) / 2, &left));
        *(left == at_low ? &low : &high) = middle;
    }
    for (long double width = 16 * REAL_EPSILON * (long double)middle; width < 1e-12 * middle; width *= 8) {
        TRY(sign_of(formula, job, middle - width, &left));
        TRY(sign_of(formula, job, middle + width, &right));
        *root = after_rounding(middle, width);
        if (left * right < 0) return FINE;
    }
    return TOO_HARD;
}

/* The root that is nearest to `given`, among those that are `allowed` and at which the formula rises or falls. */
LOCAL int nearest_root(Parts formula, Parts allowed, const Job *job, double given, int rises, Ball *root) {
    real last[2] = {0, 0};
    int signs_there[2] = {0, 0}, sign;
    for (double reach = 1; reach < 1e23; reach *= reach < 1e3 ? 1.21 : 10)
        for (int up = 0; up < 2; up++) {
            const real t = up ? given * reach / 1.1 : given / reach * 1.1;
            Ball found, scale;
            TRY(sign_of(formula, job, t, &sign));
            if (sign && signs_there[up] == -sign && (sign > 0) == (rises == up)) {
                TRY(enclosed(formula, job, LEAST(t, last[up]), MOST(t, last[up]), rises ? -1 : 1, root));
                if (!allowed(job, *root, &found, &scale)) return FINE;
            }
            if (sign) signs_there[up] = sign, last[up] = t;
        }
    return signs_there[0] || signs_there[1] ? NO_VALUE : TOO_HARD;
}
