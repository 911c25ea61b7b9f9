#include "core/core.h"
#include "lab/lab.h"

#include <string.h>

extern const struct lab armv6_lab, armv7_lab, armv8_a32_lab, armv8_lab, armv8_lse_lab, x86_64_lab,
    c11_lab;

const struct lab *chosen_lab(void) {
    if (strcmp(core.name, "c11") == 0)
        return &c11_lab;
#if defined(__arm__)
    if (strcmp(core.name, "armv8-a32") == 0)
        return &armv8_a32_lab;
    return strcmp(core.name, "armv6") == 0 ? &armv6_lab : &armv7_lab;
#elif defined(__aarch64__)
    return strcmp(core.name, "armv8") == 0 ? &armv8_lab : &armv8_lse_lab;
#elif defined(__x86_64__)
    return &x86_64_lab;
#else
    return &c11_lab;
#endif
}
