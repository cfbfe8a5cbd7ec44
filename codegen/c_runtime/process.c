/* Whether doubles were enough. */
LOCAL int narrow_frozen(const Process *process, Job *job, double x, int spread, int sloped, Frozen_double *out) {
    double rates[MOST_VALUES], slopes[MOST_VALUES];
    if (!narrowly(process->rates, job, x, rates)) return 0;
    if (sloped && !(process->slopes && narrowly(process->slopes, job, x, slopes))) return 0;
    return eliminate_double(process, job, rates, sloped ? slopes : NULL, spread, out) == FINE;
}

LOCAL int wide_frozen(const Process *process, Job *job, real x, int spread, Frozen_real *out) {
    real rates[MOST_VALUES];
    TRY(widely(process->rates, job, x, rates));
    return eliminate_real(process, job, rates, NULL, spread, out);
}
