/* Closed forms that give a vector or a matrix. `first` holds their leading arguments: a state, and then a size. */

/* Where the wide type is not enough, a `rough` form still gives its values. */
LOCAL int evaluate_array(const Closed *formula, const Job *job, const double *first, int rough, double *out) {
    double in[MOST_VALUES + PARAMETERS];
    real wide[MOST_VALUES + PARAMETERS], values[MOST_VALUES];
    int status;
    for (int k = 0; k < formula->leading; k++) {
        if (!(first[k] >= 0 && first[k] <= DBL_MAX)) return NO_VALUE;
        wide[k] = in[k] = first[k];
    }
    for (int k = 0; k < PARAMETERS; k++) wide[formula->leading + k] = in[formula->leading + k] = job->p[k];
    if (formula->narrow(in, out)) return FINE;
    onto_edges(wide + formula->leading);
    status = formula->wide(wide, values);
    if (status && !(rough && status == TOO_HARD)) return status;
    for (int k = 0; k < formula->count; k++) TRY(rounded(values[k], out + k));
    return FINE;
}

LOCAL int as_array(const Closed *formula, const Job *job, const double *first, double *out) {
    return evaluate_array(formula, job, first, 0, out);
}

/* `regions` is 1 for each piece that holds. A state may lie just on a border, where no rounding bound can be met. */
LOCAL int at_state(const Closed *regions, const Closed *const *pieces, const Job *job, const double *first, double *out) {
    double holds[MOST_VALUES];
    TRY(evaluate_array(regions, job, first, 1, holds));
    for (int k = 0; k < regions->count; k++)
        if (holds[k] > 0) return as_array(pieces[k], job, first, out);
    return NO_VALUE;
}
