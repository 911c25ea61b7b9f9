/* Chooses the backend, and holds the state that all backends' code shares. */
#include "core/core.h"
#include "os/cpu.h"

#include <stdio.h>
#include <string.h>

struct core core;
bool avoids_wfi;

/* Half of the 50 ms allowed for Ctrl-C, and few enough wakes to idle far below 1% of a core. */
int64_t sleep_slice = 25 * MILLISECOND;

struct backend {
    const char *name;
    void (*install)(void);
    bool runs;
    const char *needs;
};

void armv6_install(void), armv7_install(void), armv8_a32_install(void), armv8_install(void),
    armv8_lse_install(void), x86_64_install(void), c11_install(void);

bool core_select(const char *wanted, char *why, size_t why_size) {
    /* Best first. The list matches BACKENDS in build.mk. */
    const struct backend backends[] = {
#if defined(__arm__)
        {"armv8-a32", armv8_a32_install, cpu_has_armv8_a32(), "ARMv8"},
        {"armv7", armv7_install, cpu_arm32_version() >= 7, "ARMv7 or later"},
        /* An ARMv8 kernel may trap CP15 barriers, to emulate them slowly or to raise SIGILL. */
        {"armv6", armv6_install, cpu_arm32_version() == 6 || cpu_arm32_version() == 7,
         "ARMv6K or ARMv7"},
        {"c11", c11_install, cpu_arm32_version() >= 7, "ARMv7 or later"},
#else
#if defined(__aarch64__)
        {"armv8-lse", armv8_lse_install, cpu_has_lse(), "the LSE atomics of ARMv8.1"},
        {"armv8", armv8_install, true, NULL},
#elif defined(__x86_64__)
        {"x86_64", x86_64_install, true, NULL},
#endif
        {"c11", c11_install, true, NULL},
#endif
    };
    const struct backend *end = backends + sizeof backends / sizeof *backends;

    for (const struct backend *backend = backends; backend < end; backend++) {
        if (wanted ? strcmp(wanted, backend->name) != 0 : !backend->runs)
            continue;
        if (!backend->runs) {
            snprintf(why, why_size, "ARMSYNC_BACKEND=%s cannot run on this CPU: it needs %s",
                     wanted, backend->needs);
            return false;
        }
        backend->install();
        core.name = backend->name;
        avoids_wfi = cpu_wfi_is_fatal();
        return true;
    }

    if (!wanted) {
        snprintf(why, why_size, "armsync cannot run on this CPU: it needs ARMv6K or later");
        return false;
    }
    snprintf(why, why_size, "ARMSYNC_BACKEND=%.40s is not in this build, which has:", wanted);
    for (const struct backend *backend = backends; backend < end; backend++)
        snprintf(why + strlen(why), why_size - strlen(why), " %s", backend->name);
    return false;
}
