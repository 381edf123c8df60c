/* Runs a program without root, on a machine that refuses some sandboxes.
 *
 *     refuse [unshare] [mount] [seccomp] -- PROGRAM...
 *
 * Without `unshare` it is like Ubuntu 24.04, which grants a namespace but no mounts in it.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <grp.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int count, char **words) {
    struct sock_filter filter[16] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    struct sock_fprog program = {1, filter};
    for (words++; *words && strcmp(*words, "--") && program.len < 12; words++) {
        int call = !strcmp(*words, "unshare") ? SYS_unshare
                   : !strcmp(*words, "mount") ? SYS_mount
                                              : SYS_seccomp;
        filter[program.len++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1);
        filter[program.len++] =
            (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM);
    }
    filter[program.len++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW);
    if (count < 3 || !*words || !words[1])
        return fputs("usage: refuse [CALL...] -- PROGRAM...\n", stderr), 125;
    if (geteuid() == 0 && (setgroups(0, NULL) || setgid(65534) || setuid(65534)))
        return perror("setuid"), 125;
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program))
        return perror("filter"), 125;
    execvp(words[1], words + 1);
    return perror(words[1]), 125;
}
