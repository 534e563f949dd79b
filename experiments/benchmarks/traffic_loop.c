/* R-OpEx with a fixed policy on the traffic problem at n_a = 1, specialised by hand, for the benchmark only.
   It draws the same noise as ropex: SFC64, Box-Muller by polynomials, and two uniforms from each word. */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef struct { uint64_t a, b, c, count; } Stream;

static inline uint64_t next(Stream *s) {
    uint64_t output = s->a + s->b + s->count++;
    s->a = s->b ^ (s->b >> 11);
    s->b = s->c + (s->c << 3);
    s->c = ((s->c << 24) | (s->c >> 40)) + output;
    return output;
}

static inline double as_double(uint64_t bits) { double x; memcpy(&x, &bits, 8); return x; }
static inline double uniform(Stream *s) { return as_double(next(s) >> 12 | 0x3FFull << 52) - 1; }
static inline double centred(uint64_t half) { return as_double(half << 20 | 1 << 19 | 0x3FFull << 52) - 1.5; }

static inline void normal_pair(Stream *s, double *first, double *second) {
    double u = 1 - uniform(s);
    uint64_t bits;
    memcpy(&bits, &u, 8);
    int64_t exponent = (int64_t)(bits - 0x3FE6A09E667F3BCDull) >> 52; /* puts the mantissa around 1 */
    double m = as_double(bits - ((uint64_t)exponent << 52)), r = (m - 1) / (m + 1), q = r * r, series = 1.0 / 17;
    for (int i = 15; i > 0; i -= 2) series = series * q + 1.0 / i;
    double radius = sqrt(-4 * r * series - 2 * M_LN2 * exponent);
    double t = (uniform(s) - 0.5) * M_PI_2, p = t * t;
    double sine = t * (1 + p * (-1. / 6 + p * (1. / 120 + p * (-1. / 5040 + p * (1. / 362880
        + p * (-1. / 39916800 + p / 6227020800.))))));
    double cosine = 1 + p * (-1. / 2 + p * (1. / 24 + p * (-1. / 720 + p * (1. / 40320 + p * (-1. / 3628800
        + p * (1. / 479001600 - p / 87178291200.))))));
    double s2 = 2 * sine * cosine, c2 = 1 - 2 * sine * sine;
    *first = radius * (1 - 2 * s2 * s2);
    *second = radius * 2 * s2 * c2;
}

void run(int64_t iterations, double gamma, double eta, const uint64_t *seed, double *average) {
    static const double upper[8] = {200, 250, 350, 400, 500, 700, 800, 1600};
    Stream s = {seed[0], seed[1], seed[2], seed[3]};
    double x[8], total[8], previous[8] = {0}, theta = 0;
    for (int i = 0; i < 8; i++) total[i] = x[i] = upper[i] / 2;
    for (int64_t k = 1; k < iterations; k++, theta = 1) {
        double xi1, xi2, v[6], g[8];
        normal_pair(&s, &xi1, &xi2);
        for (int i = 0; i < 6; i += 2) { /* F + eta H is linear in h + eta zeta. */
            uint64_t word = next(&s);
            v[i] = 0.15 / 400 * (x[i] + eta * (1 + 2 * centred(word >> 32)));
            v[i + 1] = 0.15 / 400 * (x[i + 1] + eta * (1 + 2 * centred(word & 0xFFFFFFFF)));
        }
        double c2 = v[3] + v[5], c7 = v[0] + v[3], c3 = c7 + v[1] + v[4], c4 = v[2] + v[5], c6 = v[0] + v[2];
        g[0] = c3 + c7 + c6 + (3 - x[6]), g[1] = c3 + v[1] + (2 - x[6]), g[2] = c4 + c6 + (2 - x[6]);
        g[3] = c3 + c7 + c2 + (3 - x[7]), g[4] = c3 + v[4] + (2 - x[7]), g[5] = c4 + c2 + (2 - x[7]);
        g[6] = x[0] + x[1] + x[2] - (200 + xi1), g[7] = x[3] + x[4] + x[5] - (220 + xi2);
        for (int i = 0; i < 8; i++) {
            double y = x[i] - gamma * (g[i] + theta * (g[i] - previous[i]));
            y = y > 0 ? y : 0;
            x[i] = y < upper[i] ? y : upper[i];
            previous[i] = g[i];
            total[i] += x[i];
        }
    }
    for (int i = 0; i < 8; i++) average[i] = total[i] / iterations;
}
