/* Gathers one backend's kernels and workouts. */
#include "arch/arch.h"
#include "lab/lab.h"

extern const struct lab_ops PER_BACKEND(lab_costs), PER_BACKEND(lab_locks), PER_BACKEND(lab_litmus);
extern const struct stress_ops PER_BACKEND(lab_stress);

const struct lab PER_BACKEND(lab) = {&PER_BACKEND(lab_costs), &PER_BACKEND(lab_locks),
                                     &PER_BACKEND(lab_litmus), &PER_BACKEND(lab_stress)};
