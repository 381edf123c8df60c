/* The pwconform probe. It makes the calls that the harness asks for on whatever libc it is
 * linked to, and reports what it saw. It judges nothing.
 *
 *     pwconform probe-source > probe.c
 *     your-cc -o probe probe.c             (add -pthread if the libc needs it)
 *     pwconform check --target exec:./probe
 *
 * If the link fails on a function that the libc lacks, add -DHAVE_name=0 (also for
 * `threads`, `cancel` and `syscall`). getpwent_r, getgrent_r, fgetpwent_r, fgetgrent_r and getpw
 * are weak references on an unknown libc; a static link finds them only with -DHAVE_name=1.
 * `--target cc:your-cc` works all of this out by itself.
 *
 * The protocol is described in the harness's wire.rs. SPDX-License-Identifier: MIT OR Apache-2.0
 */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE 1
#endif
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <poll.h>
#include <pwd.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* One translation unit, in this order. */
#include "functions.h"
#include "kernel.h"
#include "wire.h"
#include "memory.h"
#include "descriptors.h"
#include "stepping.h"
#include "conditions.h"
#include "call.h"
#include "repeat.h"
#include "threads.h"
#include "stage.h"

/* The child, which answers requests, and the parent, which outlives it. */

static void serve(const unsigned char *at, const unsigned char *end) {
    static struct bytes nested;
    struct caller *c = &callers[0];
    struct op op;
    for (uint32_t index = 0; at < end; commit(&c->out)) {
        struct record r = {.op = index};
        int failed = 0, answers = 0;
        take_op(&at, &op, index++);
        shared->op = op.index;
        shared->progress++;
        shared->patience = op.patience;
        c->blob.length = 0;
        nested.length = 0;
        switch (op.code) {
        case HELLO:
            failed = hello(c, &op, &r);
            answers = 1;
            break;
        case WRITE:
            failed = stage_file(&op);
            break;
        case OPEN:
            failed = stage_stream(&op);
            break;
        case SEEK:
            seek_stream(&op);
            break;
        case SINK:
            failed = stage_sink(&op);
            break;
        case TERMINAL:
            failed = stage_terminal(&op);
            break;
        case FETCH:
            fetch(c, &op, &r);
            answers = 1;
            break;
        case REREAD:
            reread(c, &op);
            break;
        case RESET:
            reset();
            break;
        case QUIT:
            _exit(0);
        case THREADS:
        case SOAK:
            for (uint32_t i = 0; i < op.id; i++)
                take_op(&at, (struct op *)(void *)extend(&nested, sizeof op), index++);
            (op.code == SOAK ? soak : threads)(c, &op, (struct op *)(void *)nested.data, &r);
            c->blob.length = 0;
            hush();
            answers = 1;
            break;
        default:
            perform(c, &op, &c->out);
        }
        if (failed) {
            r.status = BROKEN;
            r.error = errno;
        }
        if (failed || answers)
            add_record(&c->out, &r, &c->blob);
    }
    add_record(&c->out, &(struct record){.status = DONE}, 0);
    commit(&c->out);
    flush();
}

enum { NO_MORE_REQUESTS = UINT16_MAX };

static void child(void) {
    struct bytes request = {0, 0, 0};
    unsigned char header[4];
    signal(SIGALRM, SIG_DFL);
    signal(SIGHUP, SIG_IGN);
    setsid();
    own = open_descriptors();
    hush();
    callers[0].direct = 1;
    while (read_all(FD_IN, header, 4) == 4) {
        const unsigned char *at = header;
        size_t length = take_number(&at);
        request.length = 0;
        at = (unsigned char *)extend(&request, length);
        if (read_all(FD_IN, request.data, length) < length)
            break;
        if (most < SIZE_MAX / 8)
            most += 4 * length;
        serve(at, at + length);
    }
    shared->patience = NO_MORE_REQUESTS;
    _exit(0);
}

static void tick(int number) {
    (void)number;
}

int main(void) {
    struct itimerval period = {{0, TICK_MS * 1000}, {0, TICK_MS * 1000}};
    struct sigaction ticking;
    struct bytes out = {0, 0, 0};
    if (isatty(0)) {
        fputs("run this through: pwconform check --target exec:PROBE\n", stderr);
        return 2;
    }
    page = getpagesize();
    shared = map(sizeof *shared, MAP_SHARED);
    frames = map((1 + MOST_THREADS) * page, MAP_PRIVATE);
    if (!shared || !frames || dup2(0, FD_IN) < 0 || dup2(1, FD_OUT) < 0 ||
        open_at(FD_NULL, "/dev/null", O_RDWR) || listen_to_output()) {
        perror("probe");
        return 2;
    }
    dup2(FD_NULL, 0);
    for (int i = 0; i <= MOST_THREADS; i++)
        callers[i].frame = frames + i * page;
    memset(&ticking, 0, sizeof ticking);
    ticking.sa_handler = tick;
    sigaction(SIGALRM, &ticking, 0);
    setitimer(ITIMER_REAL, &period, 0);
    for (;;) {
        struct record r = {.status = EXITED};
        uint32_t progress = shared->progress, idle = 0;
        int status = 0;
        pid_t pid = fork();
        if (pid < 0)
            return 2;
        if (!pid)
            child();
        while (waitpid(pid, &status, 0) < 0 && errno == EINTR) {
            uint32_t patience = shared->patience;
            idle = patience && progress == shared->progress ? idle + 1 : 0;
            progress = shared->progress;
            if (idle > patience) {
                r.status = HUNG;
                kill(pid, SIGKILL);
            }
        }
        /* Where threads are processes of their own, they outlive it, and may spin for ever. */
        kill(-pid, SIGKILL);
        if (shared->patience == NO_MORE_REQUESTS)
            return 0;
        if (r.status != HUNG && WIFSIGNALED(status))
            r.status = SIGNALLED;
        r.returned = WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status);
        r.op = shared->op;
        r.low = shared->low;
        r.high = shared->high;
        add_record(&out, &r, 0);
        commit(&out);
        flush();
    }
}
