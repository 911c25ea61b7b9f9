#include "os/datagram.h"

#include <endian.h>
#include <errno.h>
#include <linux/filter.h>
#include <string.h>

int open_datagram_socket(struct kept_fd *kept, int flags) {
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | flags, 0);
    return fd < 0 ? errno : take_fd(kept, fd);
}

void admit_only(int fd, const char secret[SECRET_SIZE]) {
    uint32_t words[2];
    memcpy(words, secret, sizeof words);
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), /* A load past the end drops the datagram. */
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, be32toh(words[0]), 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 4),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, be32toh(words[1]), 0, 1),
        BPF_STMT(BPF_RET | BPF_K, UINT32_MAX), /* The bytes to keep. */
        BPF_STMT(BPF_RET | BPF_K, 0),
    };
    struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
    setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof filter);
}
