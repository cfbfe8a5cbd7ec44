/* The orbit's motion while x stands still. `blur` bounds the error of `slope`, which is a'(x). */
typedef struct {
    NUMBER traffic, drift, diffusion, slope, blur, *law;
} OWN(Frozen);

#define RATE(from, to) band[(size_t)(from) * (size_t)(2 * reach + 1) + (size_t)((to) - (from) + reach)]

/* The k-th phase to go, and the range of its neighbours that remain. Going from both ends keeps the band. */
INLINE int OWN(step)(int k, int root, int size, int reach, int *low, int *high) {
    const int above = size - 1 - k > root, s = above ? size - 1 - k : k - (size - 1 - root);
    *low = above ? MOST(s - reach, 0) : s + 1;
    *high = above ? s - 1 : LEAST(s + reach, root);
    return s;
}

/* Remove all phases but root, without subtraction. Gives root, or a phase that is much likelier. */
LOCAL int OWN(reduce)(NUMBER *band, NUMBER *total, NUMBER *law, int root, int size, int reach) {
    int low, high, best = root;
    for (int k = 0; k < size - 1; k++) {
        const int s = OWN(step)(k, root, size, reach, &low, &high);
        NUMBER leaving = 0;
        for (int t = low; t <= high; t++) leaving += RATE(s, t);
        if (!(leaving > TINY)) return s;
        total[s] = leaving;
        for (int t = low; t <= high; t++) RATE(s, t) /= leaving;
        for (int u = low; u <= high; u++) {
            const NUMBER entry = RATE(u, s);
            for (int t = low; t <= high && entry > 0; t++) RATE(u, t) += entry * RATE(s, t);
        }
    }
    law[root] = 1;
    for (int k = size - 2; k >= 0 && law[best] < 1e100; k--) {
        const int s = OWN(step)(k, root, size, reach, &low, &high);
        NUMBER inflow = 0;
        for (int u = low; u <= high; u++) inflow += law[u] * RATE(u, s);
        law[s] = inflow / total[s];
        if (law[s] > 1.5 * law[best]) best = s;
    }
    return best;
}

/* Turn each phase's rate of gain into what it gains until root is reached. */
LOCAL void OWN(accumulate)(const NUMBER *band, const NUMBER *total, NUMBER *h, int root, int size, int reach) {
    int low, high;
    for (int k = 0; k < size - 1; k++) {
        const int s = OWN(step)(k, root, size, reach, &low, &high);
        h[s] /= total[s];
        for (int u = low; u <= high; u++) h[u] += RATE(u, s) * h[s];
    }
    h[root] = 0;
    for (int k = size - 2; k >= 0; k--) {
        const int s = OWN(step)(k, root, size, reach, &low, &high);
        for (int t = low; t <= high; t++) h[s] += RATE(s, t) * h[t];
    }
}

/* With R the phase law, and h solving Q h = a - (the mean jump rate of each phase), a move has the step
 * jump + h(to) - h(from), and a = sum R(from) rate jump, b = sum R(from) rate step^2, a' = sum R(from) rate' step.
 * b needs `spread`, and a' needs `slopes`. The law stays in the job's room until the next elimination. */
LOCAL int OWN(eliminate)(
    const Process *process, Job *job, const NUMBER *rates, const NUMBER *slopes, int spread, OWN(Frozen) *out) {
    const int size = process->size, reach = process->reach;
    const size_t cells = (size_t)size * (size_t)(2 * reach + 1), bytes = (cells + 4 * (size_t)size) * sizeof(NUMBER);
    const Move *const first = process->moves, *const end = first + process->count;
    NUMBER whole = 0, traffic[2] = {0, 0}, error = 0;
    int root = -1, best = job->root < size ? job->root : 0;
    if (job->bytes < bytes) {
        free(job->room);
        job->bytes = (job->room = malloc(bytes)) ? bytes : 0;
        if (!job->room) return NO_MEMORY;
    }
    NUMBER *const band = job->room, *const total = band + cells, *const law = total + size;
    NUMBER *const h = law + size, *const bound = h + size;
    for (int k = 0; k < process->rates->count; k++)
        if (!(rates[k] >= 0)) return NO_VALUE;
    for (int tries = 0; best != root; tries++) {
        if (tries > size + 1) return NO_VALUE;
        for (size_t k = 0; k < cells; k++) band[k] = 0;
        for (const Move *m = first; m < end; m++) RATE(m->from, m->to) += m->times * rates[m->rate];
        best = OWN(reduce)(band, total, law, root = best, size, reach);
    }
    job->root = root;
    for (int s = 0; s < size; s++) whole += law[s];
    for (int s = 0; s < size; s++) law[s] /= whole;
    for (const Move *m = first; m < end; m++)
        for (int k = 0; k < 2; k++)
            if (m->jump[k]) traffic[k] += abs(m->jump[k]) * law[m->from] * m->times * rates[m->rate];
    const int count = traffic[1] < traffic[0]; /* the count with less traffic cancels less */
    *out = (OWN(Frozen)){traffic[count], 0, 0, 0, 0, law};
    for (int s = 0; s < size; s++) h[s] = 0, bound[s] = traffic[count];
    for (const Move *m = first; m < end; m++) {
        if (!m->jump[count]) continue;
        const NUMBER gain = m->times * rates[m->rate] * m->jump[count];
        out->drift += law[m->from] * gain;
        h[m->from] += gain;
        bound[m->from] += ABS(gain);
    }
    if (!spread) return FINE;
    for (int s = 0; s < size; s++) h[s] -= out->drift;
    OWN(accumulate)(band, total, h, root, size, reach);
    OWN(accumulate)(band, total, bound, root, size, reach);
    for (const Move *m = first; m < end; m++) {
        const NUMBER flow = law[m->from] * m->times * rates[m->rate], step = m->jump[count] + (h[m->to] - h[m->from]);
        const NUMBER slack = m->from == m->to ? 0 : EPSILON * (bound[m->from] + bound[m->to]);
        out->diffusion += flow * step * step;
        error += flow * slack * (2 * ABS(step) + slack);
        if (slopes) {
            const NUMBER change = law[m->from] * m->times * slopes[m->rate];
            out->slope += change * step;
            out->blur += ABS(change) * (slack + EPSILON * abs(m->jump[count]));
        }
    }
    return error <= 5e-13 * out->diffusion ? FINE : TOO_HARD;
}

#undef RATE
