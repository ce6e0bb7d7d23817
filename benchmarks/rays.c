/* The isotropic 3D ray step of hpc_tomo/rays, by hand in C: the same spline sums in 4-lane vectors along z, the same
   Runge-Kutta stages and step length, and the same two rays in lockstep. It makes none of the checks. */
#include <math.h>

typedef double vec __attribute__((vector_size(32), aligned(8)));
typedef struct { const double *c; long n[3]; vec per; } mesh;
typedef struct { vec x, p, stage_x, stage_p, end_x, end_p; double left, taken; } ray;
#define INLINE static inline __attribute__((always_inline))

INLINE double dot(vec a, vec b) { vec m = a * b; return (m[0] + m[2]) + (m[1] + m[3]); }

INLINE long basis(double u, double per, long count, vec *w, vec *dw) {
    const vec c0 = {1. / 6, 4. / 6, 1. / 6, 0}, c1 = {-.5, 0, .5, 0}, c2 = {.5, -1, .5, 0}, c3 = {-1. / 6, .5, -.5, 1. / 6};
    long first = u > 0 ? (long)(u < count - 4 ? u : count - 4) : 0;
    double t = u - first;
    *w = (c0 + t * c1) + t * t * (c2 + t * c3);
    *dw = per * (c1 + t * (2 * c2 + t * (3 * c3)));
    return first;
}

INLINE double velocity(const mesh *m, vec x, vec *gradient) {
    vec w[3], dw[3], u = x * m->per, line = {0}, line_x = {0}, line_y = {0};
    long at = 0;
    for (int axis = 0; axis < 3; axis++) at = at * m->n[axis] + basis(u[axis], m->per[axis], m->n[axis], w + axis, dw + axis);
    for (int i = 0; i < 4; i++) {
        vec plain = {0}, dy = {0};
        for (int j = 0; j < 4; j++) {
            vec c = *(const vec *)(m->c + at + (i * m->n[1] + j) * m->n[2]);
            plain += w[1][j] * c, dy += dw[1][j] * c;
        }
        line += w[0][i] * plain, line_x += dw[0][i] * plain, line_y += w[0][i] * dy;
    }
    *gradient = (vec){dot(line_x, w[2]), dot(line_y, w[2]), dot(line, dw[2]), 0};
    return dot(line, w[2]);
}

INLINE void stage(const mesh *m, int k, ray *r) {
    vec gradient;
    double v = velocity(m, r->stage_x, &gradient), p2 = dot(r->stage_p, r->stage_p);
    vec speed = v * v * r->stage_p, force = -v * p2 * gradient, pace = speed * m->per;
    if (k == 0) r->taken = fmin(1 / sqrt(dot(pace, pace) + 100 * dot(force, force) / p2), r->left);
    double share = r->taken * (k == 0 || k == 3 ? 1. / 6 : 1. / 3), lead = r->taken * (k == 2 ? 1 : .5);
    r->end_x += share * speed, r->end_p += share * force;
    r->stage_x = r->x + lead * speed, r->stage_p = r->p + lead * force;
    if (k == 3) r->x = r->stage_x = r->end_x, r->p = r->stage_p = r->end_p, r->left -= r->taken;
}

/* rays: (pair, 2, 6) as x, y, z, px, py, duration. ends: (pair, 2, 3). Returns the evaluations of the spline. */
long descend(const double *c, const long *n, const double *per, long pairs, const double *rays, double *ends) {
    mesh m = {c, {n[0], n[1], n[2]}, {per[0], per[1], per[2], 0}};
    long evaluations = 0;
    for (long pair = 0; pair < pairs; pair++) {
        ray r[2];
        for (int leg = 0; leg < 2; leg++) {
            const double *in = rays + 12 * pair + 6 * leg;
            vec x = {in[0], in[1], in[2], 0}, p = {in[3], in[4], 0, 0}, gradient;
            double v = velocity(&m, x, &gradient);
            p[2] = sqrt(1 / (v * v) - dot(p, p));
            r[leg] = (ray){x, p, x, p, x, p, in[5], 0};
        }
        for (evaluations += 2; r[0].left > 0 || r[1].left > 0; evaluations += 8)
            for (int k = 0; k < 4; k++) stage(&m, k, r), stage(&m, k, r + 1);
        for (int k = 0; k < 6; k++) ends[6 * pair + k] = r[k / 3].x[k % 3];
    }
    return evaluations;
}
