/* The exact law and the measures of a chain with a finite orbit */

enum { REWARD_COUNT = sizeof reward_moves / sizeof *reward_moves };

/* `formula` takes the `count` averages that are `used`, and then the parameters. */
LOCAL int chain_measure(const Closed *formula, int count, const int *used, Job *job, double *out) {
    double in[MOST_VALUES + PARAMETERS] = {0}, values[MOST_VALUES];
    real wide_in[MOST_VALUES + PARAMETERS] = {0}, wide_values[MOST_VALUES], value;
    Frozen_double narrow;
    Frozen_real wide;
    int is_safe = narrow_frozen(&finite_process, job, 0, 0, 0, &narrow) && narrowly(&REWARD_RATES, job, 0, values);
    for (int k = 0; k < PARAMETERS; k++) in[count + k] = job->p[k], wide_in[count + k] = job->p[k];
    for (const Reward *r = reward_moves; is_safe && r < reward_moves + REWARD_COUNT; r++)
        for (int k = 0; k < count; k++)
            if (r->average == used[k]) {
                in[k] += narrow.law[r->state] * r->times * values[r->rate];
                is_safe &= values[r->rate] >= 0; /* terms of both signs could cancel */
            }
    if (is_safe && formula->narrow(in, out)) return FINE;
    TRY(wide_frozen(&finite_process, job, 0, 0, &wide));
    TRY(widely(&REWARD_RATES, job, 0, wide_values));
    for (const Reward *r = reward_moves; r < reward_moves + REWARD_COUNT; r++)
        for (int k = 0; k < count; k++)
            if (r->average == used[k]) wide_in[k] += wide.law[r->state] * r->times * wide_values[r->rate];
    onto_edges(wide_in + formula->leading);
    TRY(formula->wide(wide_in, &value));
    return rounded(value, out);
}

LOCAL int chain_pmf(Job *job, size_t n, const double *i, double *out) {
    Frozen_double narrow;
    Frozen_real wide;
    const int is_narrow = narrow_frozen(&finite_process, job, 0, 0, 0, &narrow);
    if (!is_narrow) TRY(wide_frozen(&finite_process, job, 0, 0, &wide));
    for (size_t k = 0; k < n; k++) {
        out[k] = 0;
        for (int s = 0; s < finite_process.size; s++)
            if (levels[s] == i[k]) out[k] += is_narrow ? narrow.law[s] : (double)wide.law[s];
    }
    return FINE;
}

/* The blocking probability of GI/M/N/0: Palm's formula for arrivals at regular intervals, and else Erlang's. */
LOCAL int blocking_bound(const Closed *offered, int servers, int is_regular, Job *job, double *out) {
    long double ratio = 1, choices = 1;
    real load;
    TRY(widely(offered, job, 0, &load));
    for (int j = servers; j > 0; j--) {
        choices = choices * j / (servers - j + 1);
        ratio = ratio * (is_regular ? expm1l(j / (long double)load) : j / (long double)load) + choices;
    }
    return rounded(1 / ratio, out);
}
