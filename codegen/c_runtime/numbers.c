#include <float.h>
#include <math.h>
#include <stdlib.h>

#ifdef __GNUC__
#define LOCAL static __attribute__((unused))
#define INLINE static inline __attribute__((unused, always_inline))
#else
#define LOCAL static
#define INLINE static inline
#endif

/* The widest type at hand, for whatever could cancel. */
#ifdef __SIZEOF_FLOAT128__
__extension__ typedef __float128 real;
#define REAL_EPSILON 2e-34L
#else
typedef long double real;
#define REAL_EPSILON LDBL_EPSILON
#endif
#define GAIN (DBL_EPSILON / REAL_EPSILON / 4)
#define ABS(value) ((value) < 0 ? -(value) : (value))
#define LEAST(a, b) ((a) < (b) ? (a) : (b))
#define MOST(a, b) ((a) > (b) ? (a) : (b))
#define PI 3.14159265358979323846264338327950288L
#define TRY(call) do { const int status_ = (call); if (status_) return status_; } while (0)

/* The statuses of the header, and one for a formula that does not hold as a fast move stops. */
enum { FINE, BAD_PARAMETER, NO_VALUE, NO_MEMORY, TOO_HARD, SWITCHED };

/* glibc has vector versions of these, but announces them only under -ffast-math. They err by at most 4 ulp. */
#if defined __x86_64__ && defined __GLIBC__ && __GLIBC__ * 100 + __GLIBC_MINOR__ >= 222 && __GNUC__ >= 6
__attribute__((simd("notinbranch"))) double exp(double), log(double), pow(double, double);
#endif

/* It has no loop for a usual n, since a compiler vectorises only the innermost loop. */
INLINE double power(double base, unsigned n) {
    const double b2 = base * base, b4 = b2 * b2, b8 = b4 * b4, b16 = b8 * b8;
    double value = (n & 1 ? base : 1) * (n & 2 ? b2 : 1) * (n & 4 ? b4 : 1) * (n & 8 ? b8 : 1) * (n & 16 ? b16 : 1);
    for (; n >= 32; n -= 32) value *= b16 * b16;
    return value;
}

LOCAL real wide_power(real base, unsigned n) { return n ? (n % 2 ? base : 1) * wide_power(base * base, n / 2) : 1; }

LOCAL real wide_abs(real x) { return ABS(x); }

LOCAL real wide_sqrt(real x) {
    const real root = sqrtl((long double)x);
    return root > 0 ? (root + x / root) / 2 : root;
}

/* Taylor's series of exp(x / 2^n) - 1, squared n times. */
LOCAL real wide_exp(real x) {
    real sum = 0;
    int n = 0;
    if (!(ABS(x) < 11000)) return expl((long double)x);
    if (x < 0) return 1 / wide_exp(-x);
    for (; x > 0.01L; n++) x /= 2;
    for (int k = 14; k > 0; k--) sum = x / k * (1 + sum);
    while (n--) sum *= 2 + sum;
    return 1 + sum;
}

LOCAL real wide_log(real x) {
    const real near = logl((long double)x);
    return ABS(near) < 11000 ? near + (x / wide_exp(near) - 1) : near;
}

LOCAL real wide_pow(real base, real exponent) {
    return base > 0 ? wide_exp(exponent * wide_log(base)) : powl((long double)base, (long double)exponent);
}

/* Whether a value is 0 or within a factor `reach` of 1 in size. */
INLINE int moderate(double value, double reach) {
    return (fabs(value) < reach) & ((fabs(value) > 1 / reach) | (value == 0));
}

/* Whether it is moderate and has its sign. */
INLINE int fits(double value, int sign, double reach) {
    if (sign == POSITIVE) return (value > 1 / reach) & (value < reach);
    return moderate(value, reach) & ((sign == SIGNED) | (value >= 0));
}

/* A sum such as 1 - p - q that is below 0 by a rounding is made 0, by a change in its largest parameter. */
LOCAL void onto_edges(real *p) {
    for (int e = 0; e < EDGES; e++) {
        real margin = edges[e][0], size = ABS(margin), largest = 0;
        int moved = 0;
        for (int k = 0; k < PARAMETERS; k++) {
            const real term = edges[e][1 + k] * p[k];
            margin += term, size += ABS(term);
            if (ABS(term) > largest) largest = ABS(term), moved = k;
        }
        if (margin < 0 && -margin < 1e-15 * size) p[moved] -= edges[e][1 + moved] * margin;
    }
}

/* One set of parameters and laws, with room for an elimination and the phase that was likeliest in the last one. */
typedef struct {
    double p[PARAMETERS];
    void *room;
    size_t bytes;
    int root;
    const void *laws[LAWS + 1];
} Job;

/* A closed form of some leading arguments and then the parameters. `narrow` says whether doubles were enough, and
 * `wide` gives a status. With general times a `chain` of parts stands in for that. */
typedef struct {
    int (*narrow)(const double *in, double *out);
    int (*wide)(const real *in, real *out);
    int leading, count;
    int (*chain)(const Job *job, real x, real *out);
} Closed;

LOCAL int widely(const Closed *formula, const Job *job, real x, real *out) {
    real in[1 + PARAMETERS] = {x};
    if (formula->chain) return formula->chain(job, x, out);
    for (int k = 0; k < PARAMETERS; k++) in[formula->leading + k] = job->p[k];
    onto_edges(in + formula->leading);
    return formula->wide(in, out);
}

LOCAL int narrowly(const Closed *formula, const Job *job, double x, double *out) {
    double in[1 + PARAMETERS] = {x};
    for (int k = 0; k < PARAMETERS; k++) in[formula->leading + k] = job->p[k];
    return formula->narrow(in, out);
}

LOCAL int rounded(real value, double *out) {
    *out = ABS(value) <= DBL_MAX ? (double)value : NAN;
    return isnan(*out) ? NO_VALUE : FINE;
}

/* In doubles if they are enough. x counts only if the formula takes one. */
LOCAL int evaluate(const Closed *formula, const Job *job, double x, double *out) {
    real values[MOST_VALUES];
    if (narrowly(formula, job, x, out)) return FINE;
    for (int k = 0; k < formula->count; k++) out[k] = NAN;
    if (!(x >= 0 && x <= DBL_MAX)) return NO_VALUE;
    TRY(widely(formula, job, x, values));
    for (int k = 0; k < formula->count; k++) TRY(rounded(values[k], out + k));
    return FINE;
}

LOCAL int closed_value(const Closed *formula, Job *job, double *out) { return evaluate(formula, job, 0, out); }

LOCAL int first_fault(int status, int next) { return status ? status : next; }

/* Fill the points that are marked NaN. */
LOCAL int closed_along(const Closed *formula, Job *job, size_t n, const double *x, double *out) {
    int status = FINE;
    for (size_t k = 0; k < n; k++)
        if (isnan(out[k])) status = first_fault(status, evaluate(formula, job, x[k], out + k));
    return status;
}

/* Only 0, 1, 2, ... have mass. */
LOCAL int is_level(double i) { return i >= 0 && i == floor(i); }

/* A row is a move: from, to, the orbit's jump and that in a count which fast moves keep, a rate and a multiple of it.
 * No move goes further than `reach`. */
typedef struct { int from, to, jump[2], rate, times; } Move;
typedef struct {
    int size, reach, count;
    const Move *moves;
    const Closed *rates, *slopes;
} Process;

/* A term of a move's rate: the coefficient of (x - kappa)^a sigma^c. */
typedef struct { int from, to, jump, a, c, rate, times; } Term;
typedef struct { int average, state, rate, times; } Reward;
