/* The loops that correlate segments of a ring: see tlmpi/observables/segments.py. loops.h includes it.
 *
 * An element of a signal holds one bin of SEGMENTS segments: four as real parts and four as imaginary
 * ones. The real part of the correlation of such signals is the sum of the segments' own. Side by
 * side they need no shuffles, which makes this several times as fast as a general library's FFT. */

/* signal[i] = bin i of each segment times its weight, or 0 from `bins` on. */
TARGET static void NAMED(gather)(Eight *signal, int64_t size, const int32_t **segments, const double *weights,
                                 int64_t bins) {
    typedef int32_t Counts __attribute__((vector_size(16)));
#define FOUR_BINS(k) ((const Doubles *)weights)[k / 4] * \
    __builtin_convertvector(((Counts){from[k][i], from[k + 1][i], from[k + 2][i], from[k + 3][i]}), Doubles)
    const int32_t *from[SEGMENTS];
    memcpy(from, segments, sizeof from);
    for (int64_t i = 0; i < bins; i++) signal[i].re = FOUR_BINS(0), signal[i].im = FOUR_BINS(4);
    memset(signal + bins, 0, (size - bins) * sizeof *signal);
}

/* Two radix-2 steps of decimation in frequency. `turns` has w^j, w^2j and w^3j for each j < quarter,
 * with w = exp(-2 pi i / (4 quarter)). */
TARGET INLINE void NAMED(butterflies)(Eight *x, int64_t quarter, const double *turns) {
#define TURN(k, power, real, imaginary) { \
    Doubles re = real, im = imaginary; \
    double cosine = turns[6 * j + 2 * power - 2], sine = turns[6 * j + 2 * power - 1]; \
    if (quarter == 1) x[k].re = re, x[k].im = im; \
    else x[j + k * quarter].re = re * cosine - im * sine, x[j + k * quarter].im = re * sine + im * cosine; \
}
    for (int64_t j = 0; j < quarter; j++) {
        const Eight *a = x + j, *b = a + quarter, *c = b + quarter, *d = c + quarter;
        Doubles p_re = a->re + c->re, p_im = a->im + c->im, q_re = a->re - c->re, q_im = a->im - c->im;
        Doubles r_re = b->re + d->re, r_im = b->im + d->im, s_re = b->re - d->re, s_im = b->im - d->im;
        x[j].re = p_re + r_re, x[j].im = p_im + r_im;
        TURN(1, 2, p_re - r_re, p_im - r_im)
        TURN(2, 1, q_re + s_im, q_im - s_re)
        TURN(3, 3, q_re - s_im, q_im + s_re)
    }
}

/* One step of an odd radix. `turns` has its roots of unity, and then w^j, w^2j, ... for each j < part,
 * with w = exp(-2 pi i / (radix part)). */
TARGET INLINE void NAMED(odd_step)(Eight *x, int radix, int64_t part, const double *turns) {
    for (const double *own = turns + 2 * radix; own < turns + 2 * radix + 2 * (radix - 1) * part; own += 2 * radix - 2, x++) {
        Eight first = *x, sums[3], differences[3], out[7];
        _Pragma("GCC unroll 3") for (int q = 0; q < radix / 2; q++) {
            Eight a = x[(q + 1) * part], b = x[(radix - 1 - q) * part];
            sums[q] = (Eight){a.re + b.re, a.im + b.im}, differences[q] = (Eight){a.re - b.re, a.im - b.im};
            x->re += sums[q].re, x->im += sums[q].im;
        }
        _Pragma("GCC unroll 3") for (int k = 1; k <= radix / 2; k++) {
            Eight even = first, odd = {{0}, {0}};
            _Pragma("GCC unroll 3") for (int q = 0; q < radix / 2; q++) {
                const double *root = turns + 2 * (k * (q + 1) % radix);
                even.re += sums[q].re * root[0], even.im += sums[q].im * root[0];
                odd.re -= differences[q].im * root[1], odd.im += differences[q].re * root[1];
            }
            out[k] = (Eight){even.re + odd.re, even.im + odd.im};
            out[radix - k] = (Eight){even.re - odd.re, even.im - odd.im};
        }
        _Pragma("GCC unroll 6") for (int k = 1; k < radix; k++) {
            double cosine = own[2 * k - 2], sine = own[2 * k - 1];
            x[k * part] = (Eight){out[k].re * cosine - out[k].im * sine, out[k].re * sine + out[k].im * cosine};
        }
    }
}

/* The discrete Fourier transform, in place, for a power of two from 8 up times any of 3, 5 and 7. Its
 * frequencies come out in digit-reversed order. `turns` has those of each step in turn. */
TARGET static void NAMED(transform)(Eight *x, int64_t size, const double *turns) {
    if (size & (size - 1)) {
        int radix = size % 3 == 0 ? 3 : size % 5 == 0 ? 5 : 7;
        int64_t part = size / radix;
        if (radix == 3) NAMED(odd_step)(x, 3, part, turns);
        else if (radix == 5) NAMED(odd_step)(x, 5, part, turns);
        else NAMED(odd_step)(x, 7, part, turns);
        for (int k = 0; k < radix; k++) NAMED(transform)(x + k * part, part, turns + 2 * (radix + size - part));
        return;
    }
    int64_t quarter = size / 4;
    if (quarter < 2) __builtin_unreachable();
    NAMED(butterflies)(x, quarter, turns);
    for (Eight *part = x; part < x + size; part += quarter) {
        if (quarter > 4) {
            NAMED(transform)(part, quarter, turns + 6 * quarter);
        } else if (quarter == 4) {
            NAMED(butterflies)(part, 1, turns);
        } else {
            Doubles re = part[0].re, im = part[0].im;
            part[0].re = re + part[1].re, part[0].im = im + part[1].im;
            part[1].re = re - part[1].re, part[1].im = im - part[1].im;
        }
    }
}

/* `spectra` is [later or earlier, lane], each `stride` elements long. Add to `sums`, for each frequency:
 * later[a] conj(earlier[b]) for all a and b, then the same of each end with itself, for b >= a. */
TARGET static void NAMED(multiply)(double *sums, const Eight *spectra, int64_t size, int64_t stride, int lanes) {
    typedef double Complex __attribute__((vector_size(16), aligned(8), may_alias));
#define REAL(x, y) ((x)->re * (y)->re + (x)->im * (y)->im)
#define IMAGINARY(x, y) ((x)->im * (y)->re - (x)->re * (y)->im)
#define ADD_UP(real, imaginary) { \
    Doubles re = real, im = imaginary; \
    Doubles both = (Doubles){re[0], im[0], re[2], im[2]} + (Doubles){re[1], im[1], re[3], im[3]}; \
    *sum++ += (Complex){both[0], both[1]} + (Complex){both[2], both[3]}; \
}
    Complex *sum = (Complex *)sums;
    int64_t half = lanes * stride;
    for (const Eight *later = spectra; later < spectra + size; later++) {
        for (const Eight *a = later; a < later + half; a += stride)
            for (const Eight *b = later + half; b < later + 2 * half; b += stride) ADD_UP(REAL(a, b), IMAGINARY(a, b))
        for (const Eight *a = later; a < later + half; a += stride)
            for (const Eight *b = a; b < later + half; b += stride)
                ADD_UP(REAL(a, b) + REAL(a + half, b + half), IMAGINARY(a, b) + IMAGINARY(a + half, b + half))
    }
}
