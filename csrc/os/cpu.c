#include "os/cpu.h"

#include <fcntl.h>
#include <sched.h>
#include <sys/auxv.h>
#include <unistd.h>

#if defined(__arm__)
int cpu_arm32_version(void) {
    const char *platform = (const char *)getauxval(AT_PLATFORM); /* "v6l", "v7l" or "v8l" */
    int version = platform && platform[0] == 'v' ? platform[1] - '0' : 0;
    /* The thread register came with ARMv6K, as did the byte, halfword and double exclusives. */
    unsigned long hwcap_tls = 1 << 15;
    return version == 6 && !(getauxval(AT_HWCAP) & hwcap_tls) ? 5 : version;
}

/* No bit stands for ARMv8 itself. But a 32-bit kernel fills the low bits of AT_HWCAP2 (AES, PMULL,
 * SHA1, SHA2 and CRC32) from ID_ISAR5, which is zero before ARMv8: see cpuid_init_hwcaps in Linux's
 * arch/arm/kernel/setup.c. Every ARMv8 Pi has CRC32. A core with none of them is taken for a 7. */
bool cpu_has_armv8_a32(void) { return cpu_arm32_version() >= 8 || getauxval(AT_HWCAP2) & 0x1f; }

/* The first character of a file, or 0 if there is none to be had. */
static char first_of(const char *path) {
    char first = 0;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return 0;
    ssize_t count = read(fd, &first, 1);
    close(fd);
    return count == 1 ? first : 0;
}

bool cpu_has_swp(void) {
    /* Kernels hide this bit on any CPU with exclusives, even ARMv6, where SWP always runs. */
    unsigned long hwcap_swp = 1 << 0;
    if (getauxval(AT_HWCAP) & hwcap_swp || cpu_arm32_version() == 6)
        return true;
    /* A 32-bit kernel has this file if it emulates SWP. A 64-bit one has a switch. */
    if (cpu_arm32_version() == 7)
        return access("/proc/cpu/swp_emulation", F_OK) == 0;
    return first_of("/proc/sys/abi/swp") > '0';
}
#else
int cpu_arm32_version(void) { return 0; }
bool cpu_has_armv8_a32(void) { return false; }
bool cpu_has_swp(void) { return false; }
#endif

/* Only a 64-bit kernel says "v8l": a 32-bit one calls the same CPU "v7l". */
bool cpu_wfi_is_fatal(void) { return cpu_arm32_version() >= 8; }

#if defined(__aarch64__)
bool cpu_has_lse(void) {
    unsigned long hwcap_atomics = 1 << 8;
    return getauxval(AT_HWCAP) & hwcap_atomics;
}
#else
bool cpu_has_lse(void) { return false; }
#endif

static __thread bool assumes_company;

void cpu_assume_company(void) { assumes_company = true; }

bool cpu_has_company(void) {
    cpu_set_t allowed;
    /* The call fails only where there are more cores than the set can hold. */
    return assumes_company || sched_getaffinity(0, sizeof allowed, &allowed) != 0 ||
           CPU_COUNT(&allowed) > 1;
}

void cpu_yield(void) { sched_yield(); }

void cpu_sync_code(char *start, char *end) { __builtin___clear_cache(start, end); }
