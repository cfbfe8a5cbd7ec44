/* The orbit's cumulants as series in sigma. m[j][n] is the coefficient of sigma^j in E[(x - kappa)^n; phase]. Each
 * takes one solve with the generator at kappa, and the summed equation for [j + 1][n] fixes its multiple of the law. */

enum { ORDERS = 6, WIDTH = 2 * ORDERS + 1, TERM_COUNT = sizeof series_moves / sizeof *series_moves };

typedef struct {
    extended rates[TERM_COUNT], q[SERIES_PHASES][SERIES_PHASES], total[SERIES_PHASES], law[SERIES_PHASES];
    extended m[ORDERS + 1][WIDTH][SERIES_PHASES];
    int order[SERIES_PHASES]; /* the root first */
} Series;

/* Remove the phases from the last in the order, without subtraction. Gives the likeliest phase. */
LOCAL int reduce_series(Series *w, int root) {
    int *const order = w->order, best = root;
    extended whole = 1;
    for (int s = 0; s < SERIES_PHASES; s++) {
        order[s] = s == root ? 0 : s ? s : root;
        for (int t = 0; t < SERIES_PHASES; t++) w->q[s][t] = 0;
    }
    for (int k = 0; k < TERM_COUNT; k++)
        if (!series_moves[k].a && !series_moves[k].c) w->q[series_moves[k].from][series_moves[k].to] += w->rates[k];
    for (int k = SERIES_PHASES - 1; k > 0; k--) {
        extended *const exits = w->q[order[k]], total = 0;
        for (int t = 0; t < k; t++) total += exits[order[t]];
        if (!((w->total[k] = total) > 0)) return order[k];
        for (int t = 0; t < k; t++) exits[order[t]] /= total;
        for (int u = 0; u < k; u++)
            for (int t = 0; t < k && w->q[order[u]][order[k]] > 0; t++)
                w->q[order[u]][order[t]] += w->q[order[u]][order[k]] * exits[order[t]];
    }
    w->law[root] = 1;
    for (int k = 1; k < SERIES_PHASES; k++) {
        extended inflow = 0;
        for (int u = 0; u < k; u++) inflow += w->law[order[u]] * w->q[order[u]][order[k]];
        whole += w->law[order[k]] = inflow / w->total[k];
        if (w->law[order[k]] > 1.5L * w->law[best]) best = order[k];
    }
    for (int s = 0; s < SERIES_PHASES; s++) w->law[s] /= whole;
    return best;
}

/* Turn a source into the g with g Q + source = 0 and g e = 0. */
LOCAL void solve_left(const Series *w, extended *g) {
    const int *const order = w->order;
    extended mass = 0;
    for (int k = SERIES_PHASES - 1; k > 0; k--)
        for (int t = 0; t < k; t++) g[order[t]] += g[order[k]] * w->q[order[k]][order[t]];
    g[order[0]] = 0;
    for (int k = 1; k < SERIES_PHASES; k++) {
        extended inflow = g[order[k]];
        for (int u = 0; u < k; u++) inflow += g[order[u]] * w->q[order[u]][order[k]];
        mass += g[order[k]] = inflow / w->total[k];
    }
    for (int s = 0; s < SERIES_PHASES; s++) g[s] -= mass * w->law[s];
}

/* The equation for [j][n] without its term in Q: by phases into `source`, or if that is null, summed. */
LOCAL extended equation(const Series *w, int n, int j, extended *source) {
    extended sum = 0;
    for (int k = 0; k < TERM_COUNT; k++) {
        const Term *const t = series_moves + k;
        extended flow = 0;
        double weight = 1; /* C(n, b) jump^b */
        for (int b = 0; b <= n && b <= j - t->c && weight != 0 && n + t->a - b <= 2 * (j - b - t->c); b++) {
            if (b) flow += weight * w->m[j - b - t->c][n + t->a - b][t->from];
            else if (source && (t->a || t->c) && t->from != t->to) {
                const extended moved = w->rates[k] * w->m[j - t->c][n + t->a][t->from];
                source[t->to] += moved, source[t->from] -= moved;
            }
            weight = weight * t->jump * (n - b) / (b + 1);
        }
        *(source ? source + t->to : &sum) += w->rates[k] * flow;
    }
    return sum;
}

LOCAL void deviation(Series *w, int n, int j) {
    extended source[SERIES_PHASES] = {0};
    equation(w, n, j, source);
    solve_left(w, source);
    for (int s = 0; s < SERIES_PHASES; s++) w->m[j][n][s] = source[s];
}

/* `moments[j][n]` is m[j][n] summed over the phases. */
LOCAL int series_moments(Series *w, extended moments[][WIDTH]) {
    extended law_slope[SERIES_PHASES];
    for (int tries = 0, root = -1, best = 0; best != root; tries++) {
        if (tries > SERIES_PHASES + 1) return NO_VALUE;
        best = reduce_series(w, root = best);
    }
    for (int j = 0; j <= ORDERS; j++)
        for (int n = 0; n < WIDTH; n++)
            for (int s = 0; s < SERIES_PHASES; s++) w->m[j][n][s] = j == 1 && n == 2 ? w->law[s] : 0;
    deviation(w, 1, 1); /* the law's derivative in x, and the drift's, are what m[1][2] = R alone would give */
    const extended slope = equation(w, 2, 2, NULL) / 2;
    for (int s = 0; s < SERIES_PHASES; s++)
        law_slope[s] = w->m[1][1][s], w->m[1][1][s] = w->m[1][2][s] = 0, w->m[0][0][s] = w->law[s];
    for (int j = 1; j <= ORDERS; j++) {
        for (int n = 2 * j; n > MOST(2 * j - 9, 0); n--) {
            deviation(w, n - 1, j);
            const extended multiple = -equation(w, n, j + 1, NULL) / (slope * n);
            for (int s = 0; s < SERIES_PHASES; s++)
                w->m[j][n][s] += multiple * w->law[s], w->m[j][n - 1][s] += multiple * law_slope[s];
        }
        for (int n = 0; n < WIDTH; n++)
            for (int s = 0; s < SERIES_PHASES; s++) moments[j][n] += w->m[j][n][s];
    }
    return FINE;
}

/* Two terms of each cumulant's series, and the third damped by the ratio of the fourth terms to the third. */
LOCAL void damped_cumulants(extended moments[][WIDTH], extended kappa, extended sigma, extended *cumulants) {
    static const int choose[4][3] = {{0}, {1}, {1, 2}, {1, 3, 3}};
    extended found[5][ORDERS + 1] = {{0}, {kappa}}, terms[4][4], third = 0, fourth = 0;
    for (int r = 1; r <= 4; r++) {
        extended *const own = terms[r - 1];
        for (int j = MOST(r - 1, 1); j <= 4 + r / 2; j++) {
            found[r][j] = moments[j][r];
            for (int k = 1; k < r; k++)
                for (int l = MOST(k - 1, 1); l < j; l++)
                    found[r][j] -= found[k][l] * moments[j - l][r - k] * choose[r - 1][k - 1];
        }
        for (int k = 0; k < 4; k++) own[k] = found[r][r - 1 + k] * powl(sigma, k - 1);
        if (fabsl(own[1]) > 50 * LDBL_EPSILON * fmaxl(fabsl(own[0]), fabsl(own[2])))
            third += fabsl(own[2] / own[1]), fourth += fabsl(own[3] / own[1]);
    }
    for (int r = 0; r < 4; r++) cumulants[r] = terms[r][0] + terms[r][1] + terms[r][2] / (1 + (third ? fourth / third : 0));
}

/* The law is fitted twice, the second time with every rate moved by a few roundings. The two must agree. */
LOCAL int series_law(Job *job, size_t n, const double *i, double *out) {
    double kappa[2];
    real values[MOST_VALUES];
    Fit fits[2];
    TRY(gaussian(job, 0, kappa));
    TRY(widely(&SERIES_TERMS, job, kappa[0], values));
    Series *w = malloc(sizeof *w);
    int status = w ? FINE : NO_MEMORY;
    for (int run = 0; run < 2 && !status; run++) {
        extended moments[ORDERS + 1][WIDTH] = {{0}}, cumulants[4];
        for (int k = 0; k < TERM_COUNT; k++) {
            const extended shake = run * 5 * LDBL_EPSILON * cos(2.4 * k);
            w->rates[k] = (extended)values[series_moves[k].rate] * series_moves[k].times * (1 + shake);
        }
        status = series_moments(w, moments);
        damped_cumulants(moments, kappa[0], job->p[slow.sigma], cumulants);
        status = first_fault(status, cumulants[0] > 0 && cumulants[1] > 0 ? FINE : NO_VALUE);
        fits[run] = fitted(cumulants);
    }
    free(w);
    for (size_t k = 0; k < n && !status; k++) {
        out[k] = fitted_mass(fits, i[k]);
        if (k % (n / 16 + 1) == 0 && !(fabs(out[k] - fitted_mass(fits + 1, i[k])) < 2e-13)) status = TOO_HARD;
    }
    for (size_t k = 0; k < n && status; k++) out[k] = NAN;
    return status;
}
