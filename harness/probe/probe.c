/* The pwconform probe. It makes the calls that the harness asks for on whatever libc it is
 * linked to, and reports what it saw. It judges nothing.
 *
 *     pwconform probe-source > probe.c
 *     your-cc -o probe probe.c             (add -pthread if the libc needs it)
 *     pwconform check --target exec:./probe
 *
 * If the link fails on a function that the libc lacks, add -DHAVE_name=0 (also for
 * `threads`, `cancel` and `syscall`, and for the members pw_passwd, pw_gecos and gr_passwd).
 * getpwent_r, getgrent_r, fgetpwent_r, fgetgrent_r and getpw are weak references on an unknown
 * libc; a static link finds them only with -DHAVE_name=1.
 * `--target cc:your-cc` works all of this out by itself.
 *
 * A child process answers the requests on standard input. Its parent is a watchdog: when the child
 * dies or hangs, the parent reports that and forks another. The protocol is described in
 * harness/src/run/wire/, and harness/src/run/executor/ is the same program in Rust.
 *
 * SPDX-License-Identifier: MIT OR Apache-2.0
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

/* The probe is one translation unit. Each of its parts uses only those before it. */
#include "protocol.h"
#include "functions.h"
#include "kernel.h"
#include "wire.h"
#include "memory.h"
#include "crash.h"
#include "descriptors.h"
#include "reused.h"
#include "stepping.h"
#include "conditions.h"
#include "call.h"
#include "context.h"
#include "repeat.h"
#include "threads.h"
#include "stage.h"

/* The child, which answers requests. */

/* Takes the operations that belong to a soak or to a round of threads from the request. */
static const struct op *take_nested(const unsigned char **from, const struct op *op) {
    static struct bytes nested;
    nested.length = 0;
    for (uint32_t i = 1; i <= op->nested_count; i++)
        take_op(from, (struct op *)(void *)extend(&nested, sizeof *op), op->index + i);
    return (const struct op *)(void *)nested.data;
}

/* Carries out one operation, and adds its records to `c->out`. Returns nonzero, with errno set, if
 * staging fails. */
static int carry_out(struct caller *c, const struct op *op, const struct op *nested) {
    c->blob.length = 0;
    switch (op->code) {
    case OP_HELLO:
        return greet(c, op);
    case OP_WRITE:
        return write_file(op);
    case OP_OPEN:
        return open_input(op);
    case OP_OPEN_OUTPUT:
        return open_output(op);
    case OP_TERMINAL:
        return set_terminal(op);
    case OP_CLOSE_ALL:
        return close_all();
    case OP_REWIND:
        rewind_stream(op);
        break;
    case OP_FETCH:
        fetch(c, op);
        break;
    case OP_REREAD:
        reread(c, op);
        break;
    case OP_RESET:
        reset();
        break;
    case OP_THREADS:
        run_threads(c, op, nested);
        discard_output();
        break;
    case OP_SOAK:
        soak(c, op, nested);
        discard_output();
        break;
    case OP_CATCH_CRASHES:
        catch_crashes();
        break;
    case OP_QUIT:
        _exit(0);
    default:
        perform(c, op, &c->out);
    }
    return 0;
}

/* The part of a request that is carried out in the atexit handler. It starts with a call at exit.
 */
static struct {
    const unsigned char *at, *end;
    uint32_t index;
} rest_at_exit;

/* Carries out the operations from `at` to `end`, of which the first has this index. */
static void answer_request(const unsigned char *at, const unsigned char *end, uint32_t index) {
    struct caller *c = &callers[0];
    while (at < end) {
        const unsigned char *start = at;
        struct op op;
        const struct op *nested = 0;
        take_op(&at, &op, index++);
        shared->op = op.index;
        shared->progress++;
        shared->timeout_ticks = op.timeout_ticks;
        if (op.condition == CONDITION_AT_EXIT && !rest_at_exit.end) {
            rest_at_exit.at = start;
            rest_at_exit.end = end;
            rest_at_exit.index = op.index;
            exit(0);
        }
        if (op.code == OP_THREADS || op.code == OP_SOAK) {
            nested = take_nested(&at, &op);
            index += op.nested_count;
        }
        if (carry_out(c, &op, nested)) {
            struct record r = {.op = op.index, .status = STATUS_STAGING_FAILED, .error = errno};
            add_record(&c->out, &r, 0);
        }
        commit(&c->out);
    }
    add_record(&c->out, &(struct record){.status = STATUS_DONE}, 0);
    commit(&c->out);
    flush_outbox();
}

static void exit_handler(void) {
    if (rest_at_exit.end)
        answer_request(rest_at_exit.at, rest_at_exit.end, rest_at_exit.index);
}

/* A child leaves this as its timeout to tell its parent that the harness has gone. */
enum { NO_MORE_REQUESTS = UINT16_MAX };

static struct bytes request;

/* The child's main loop. It does not return. */
static void answer_requests(void) {
    unsigned char header[4];
    signal(SIGALRM, SIG_DFL);
    /* As a session leader, the child can take and give up controlling terminals. */
    signal(SIGHUP, SIG_IGN);
    setsid();
    /* Handlers run in reverse order, so this one runs after any that a call registers. */
    atexit(exit_handler);
    own_fds = poll_low_fds();
    if (has_output)
        discard_output();
    callers[0].commits_each_call = 1;
    while (read_all(FD_REQUESTS, header, sizeof header) == sizeof header) {
        const unsigned char *at = header;
        size_t length = take_number(&at);
        request.length = 0;
        at = (unsigned char *)extend(&request, length);
        if (read_all(FD_REQUESTS, request.data, length) < length)
            break;
        if (read_limit < SIZE_MAX / 8)
            read_limit += 4 * length;
        answer_request(at, at + length, 0);
    }
    shared->timeout_ticks = NO_MORE_REQUESTS;
    _exit(0);
}

/* The parent, which is the child's watchdog. It never calls the functions under test, so each child
 * starts with the libc in its initial state. */

static void on_tick(int number) {
    (void)number;
}

/* Starts the timer that interrupts waitpid once a tick. */
static void start_ticking(void) {
    struct itimerval period = {{0, TICK_MS * 1000}, {0, TICK_MS * 1000}};
    struct sigaction action;
    memset(&action, 0, sizeof action);
    action.sa_handler = on_tick;
    sigaction(SIGALRM, &action, 0);
    setitimer(ITIMER_REAL, &period, 0);
}

/* Waits for the child to end, and kills it if an operation passes its timeout. Returns the record
 * that says how it ended. */
static struct record watch(pid_t pid) {
    struct record r = {.status = STATUS_EXITED};
    uint32_t last_progress = shared->progress, idle_ticks = 0;
    int status = 0;
    while (waitpid(pid, &status, 0) < 0 && errno == EINTR) {
        uint32_t timeout_ticks = shared->timeout_ticks;
        idle_ticks = timeout_ticks && last_progress == shared->progress ? idle_ticks + 1 : 0;
        last_progress = shared->progress;
        if (idle_ticks > timeout_ticks) {
            r.status = STATUS_HUNG;
            kill(pid, SIGKILL);
        }
    }
    /* Where threads are processes of their own, they outlive the child, and may spin for ever. */
    kill(-pid, SIGKILL);
    if (r.status != STATUS_HUNG && WIFSIGNALED(status))
        r.status = STATUS_SIGNALLED;
    r.signal_or_exit_status = WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status);
    r.op = shared->op;
    r.size_low = shared->size_low;
    r.size_high = shared->size_high;
    return r;
}

/* Sets up the memory and the descriptors that every child inherits. Returns nonzero on failure. */
static int set_up(void) {
    page_size = getpagesize();
    shared = map(sizeof *shared, MAP_SHARED);
    struct_pages = map((1 + MAX_THREADS) * page_size, MAP_PRIVATE);
    if (!shared || !struct_pages || dup2(0, FD_REQUESTS) < 0 || dup2(1, FD_REPLIES) < 0 ||
        open_at(FD_NULL, "/dev/null", O_RDWR) || capture_output())
        return -1;
    dup2(FD_NULL, 0);
    for (int i = 0; i <= MAX_THREADS; i++)
        callers[i].struct_page = struct_pages + i * page_size;
    /* Mapping these buffers here saves each child from doing so. */
    extend(&request, 0);
    extend(&callers[0].out, 0);
    extend(&callers[0].blob, 0);
    extend(&callers[0].arguments, 0);
    calibrate_high_fd_scan();
    return 0;
}

int main(void) {
    struct bytes out = {0, 0, 0};
    if (isatty(0)) {
        fputs("run this through: pwconform check --target exec:PROBE\n", stderr);
        return 2;
    }
    if (set_up()) {
        perror("probe");
        return 2;
    }
    start_ticking();
    for (;;) {
        pid_t pid = fork();
        if (pid < 0)
            return 2;
        if (!pid)
            answer_requests();
        struct record death = watch(pid);
        if (shared->timeout_ticks == NO_MORE_REQUESTS)
            return 0;
        add_record(&out, &death, 0);
        commit(&out);
        flush_outbox();
    }
}
