/* Defines kernel(NR(name), ...), which makes a system call that libcs have no function for. It uses
 * the libc's syscall() if there is one, and otherwise inline assembly on x86-64. HAVE_kernel is 0
 * if neither is possible. */

#if defined __x86_64__ && defined __LP64__ && defined __GNUC__
#define IS_X86_64 1
#else
#define IS_X86_64 0
#endif
#define HAVE_kernel (HAVE_syscall || IS_X86_64)

#if HAVE_syscall
#include <sys/syscall.h>
#define NR(name) __NR_##name
#define kernel syscall
#elif IS_X86_64
/* A libc without syscall() may lack the numbers too. */
enum {
    NR_rt_sigaction = 13,
    NR_rt_sigprocmask = 14,
    NR_socketpair = 53,
    NR_clone = 56,
    NR_fork = 57,
    NR_vfork = 58,
    NR_sigaltstack = 131,
    NR_gettid = 186,
    NR_tkill = 200,
    NR_futex = 202,
    NR_sched_setaffinity = 203,
    NR_timer_create = 222,
    NR_timer_settime = 223,
    NR_timer_delete = 226,
    NR_getcpu = 309
};
#define NR(name) NR_##name
static inline long kernel_call(long number, long first, long second, long third, long fourth) {
    register long r10 __asm__("r10") = fourth;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(first), "S"(second), "d"(third), "r"(r10)
                     : "rcx", "r11", "memory");
    if (number < 0)
        errno = -number;
    return number < 0 ? -1 : number;
}
/* These pad the arguments to four with zeros. */
#define KERNEL_4(number, a, b, c, d, ...)                                                          \
    kernel_call(number, (long)(a), (long)(b), (long)(c), (long)(d))
#define kernel(...) KERNEL_4(__VA_ARGS__, 0, 0, 0, 0, 0)
#endif
