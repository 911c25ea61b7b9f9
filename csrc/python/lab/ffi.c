#include "python/lab/ffi.h"

#include "core/core.h"
#include "lab/cycles.h"
#include "lab/lab.h"
#include "os/cpu.h"
#include "os/threads.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

/* In place of a WFI that would be fatal: what the same kernel makes of one in a 64-bit process. */
static void run_nop(void) { __asm__ volatile("nop" ::: "memory"); }
static const struct instruction wfi_as_nop = {"wfi", "", "nop", run_nop};

static const struct instruction *row_at(int index) {
    const struct instruction *row = &core.instructions.table[index];
    /* The c11 backend has no WFI to replace. */
    return avoids_wfi && row->text && strcmp(row->text, "wfi") == 0 ? &wfi_as_nop : row;
}

const char *arm_describe(int index, int field) {
    const struct instruction *row = row_at(index);
    return field == 0 ? row->name : field == 1 ? row->option : row->text;
}

void arm_run(int index) { row_at(index)->run(); }

bool arm_exclusive(void *address, int bits, uint64_t *expected, uint64_t desired) {
    return core.instructions.exclusive(address, bits, expected, desired);
}

const char *arm_swap_obstacle(void) {
    if (!core.instructions.swap)
        return "SWP needs the armv6, the armv7 or the armv8-a32 backend";
    if (cpu_has_swp())
        return NULL;
    return cpu_arm32_version() >= 8
               ? "this CPU has no SWP, and the kernel emulates it only after `sysctl abi.swp=1`"
               : "this kernel does not emulate SWP (it has no /proc/cpu/swp_emulation)";
}

uint32_t arm_swap(void *address, int bits, uint32_t value) {
    return core.instructions.swap(address, bits, value);
}

void arm_sync_code(char *start, size_t size) { core.instructions.sync_code(start, size); }

char *arm_device_map(int fd, size_t size, int64_t offset) {
    void *start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, (off_t)offset);
    return start == MAP_FAILED ? NULL : start;
}

void arm_device_unmap(char *start, size_t size) { munmap(start, size); }

bool arm_device_is_hole(char *page) {
    enum { POPULATE_READ = 22 }; /* From Linux 5.14, which older headers do not know. */
    return madvise(page, 1, POPULATE_READ) != 0 && errno == EFAULT;
}

uint32_t arm_device_read(const void *address, int bits) {
    return core.instructions.device_read(address, bits);
}

void arm_device_write(void *address, int bits, uint32_t value) {
    core.instructions.device_write(address, bits, value);
}

uint64_t lab_cache_type(void) { return core.instructions.cache_type(); }
int lab_arm32_version(void) { return cpu_arm32_version(); }
bool lab_has_lse(void) { return cpu_has_lse(); }

/* Ctrl-C is noticed between samples, so none may wait long for a partner. */
#define LONGEST_SAMPLE (100 * MILLISECOND)

struct job {
    struct trial trial;
    const struct kernel *kernel;
    int counter;
};

static void run_role(void *pointer, int role) {
    struct job *job = pointer;
    struct trial *trial = &job->trial;
    if (role == 0)
        trial->counter = job->counter < 0 ? -1 : cycles_open(job->counter);
    job->kernel->run(trial, role);
    if (role == 0 && trial->counter >= 0) {
        if (!cycles_now(trial->counter)) /* It failed, perhaps between two readings. */
            trial->tallies[0].events = 0;
        close(trial->counter);
    }
}

int lab_counter_error(int counter) {
    int opened = cycles_open(counter);
    if (opened < 0)
        return errno;
    close(opened);
    return 0;
}

int lab_end_with_parent(void) { return end_with_parent(); }

static const struct kernel *find_kernel(const char *name) {
    const struct kernel *tables[] = {chosen_lab()->costs->table, chosen_lab()->locks->table,
                                     chosen_lab()->litmus->table};
    for (size_t i = 0; i < sizeof tables / sizeof *tables; i++)
        for (const struct kernel *kernel = tables[i]; kernel->name; kernel++)
            if (strcmp(kernel->name, name) == 0)
                return kernel;
    return NULL;
}

size_t lab_memory_size(void) { return sizeof(struct job); }

int lab_run(void *memory, const char *kernel, int variant, uint32_t rounds, const int *cpus,
            int threads, int counter, uintptr_t loop, int64_t found[][5]) {
    if (threads < 1 || threads > MOST_PINNED)
        return EINVAL;
    struct job *job = memset(memory, 0, sizeof *job);
    job->trial.rounds = rounds;
    job->trial.variant = variant;
    job->trial.threads = threads;
    job->trial.deadline = clock_now() + LONGEST_SAMPLE;
    job->trial.loop = (lab_loop)loop;
    job->counter = counter;
    job->kernel = find_kernel(kernel);
    int error = job->kernel ? run_pinned(run_role, job, cpus, threads) : ENOENT;
    memcpy(found, job->trial.tallies, (size_t)threads * sizeof *job->trial.tallies);
    return error;
}
