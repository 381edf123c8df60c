/* errno-only-on-error in threads/ */
/* Each call blocks every signal but SIGSEGV while it runs, which must not end a stepped thread. */
#include "../fault.h"
#include <signal.h>

static void fault(struct call *c) {
    sigset_t all, before;
    sigfillset(&all), sigdelset(&all, SIGSEGV), sigprocmask(SIG_BLOCK, &all, &before);
    real(c);
    sigprocmask(SIG_SETMASK, &before, NULL);
    if (LOOKUP(c) && c->result) errno = EAGAIN;
}
