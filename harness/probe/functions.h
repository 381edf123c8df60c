/* Works out what the libc has, and makes a table of the functions under test.
 *
 * Each HAVE_name is 1 if the libc has the function, 0 if it does not, and 2 if it is to be a weak
 * reference, so that the linker decides. */

/* The defaults for three groups: what nearly every libc has, getpwent_r and getgrent_r, and the
 * other GNU extensions. LIBC_NAME stays undefined for glibc, which is asked for its version. */
#if defined __dietlibc__
#define LIBC_NAME "dietlibc"
#define DEFAULT_COMMON 0
#define DEFAULT_GETENT_R 1
/* dietlibc's fgetpwent_r takes a descriptor, and so is a different function. */
#define DEFAULT_GNU 0
#elif defined __GLIBC__ && !defined __UCLIBC__ && !defined FOREIGN_LIBC
#define DEFAULT_COMMON 1
#define DEFAULT_GETENT_R 1
#define DEFAULT_GNU 1
#else
#define LIBC_NAME ""
#define DEFAULT_COMMON 1
#define DEFAULT_GETENT_R 2
#define DEFAULT_GNU 2
#endif

#ifndef HAVE_getpwnam
#define HAVE_getpwnam 1
#endif
#ifndef HAVE_getpwnam_r
#define HAVE_getpwnam_r 1
#endif
#ifndef HAVE_getpwuid
#define HAVE_getpwuid 1
#endif
#ifndef HAVE_getpwuid_r
#define HAVE_getpwuid_r 1
#endif
#ifndef HAVE_setpwent
#define HAVE_setpwent 1
#endif
#ifndef HAVE_getpwent
#define HAVE_getpwent 1
#endif
#ifndef HAVE_endpwent
#define HAVE_endpwent 1
#endif
#ifndef HAVE_fgetpwent
#define HAVE_fgetpwent 1
#endif
#ifndef HAVE_putpwent
#define HAVE_putpwent 1
#endif
#ifndef HAVE_getgrnam
#define HAVE_getgrnam 1
#endif
#ifndef HAVE_getgrnam_r
#define HAVE_getgrnam_r 1
#endif
#ifndef HAVE_getgrgid
#define HAVE_getgrgid 1
#endif
#ifndef HAVE_getgrgid_r
#define HAVE_getgrgid_r 1
#endif
#ifndef HAVE_setgrent
#define HAVE_setgrent 1
#endif
#ifndef HAVE_getgrent
#define HAVE_getgrent 1
#endif
#ifndef HAVE_endgrent
#define HAVE_endgrent 1
#endif
#ifndef HAVE_getgrouplist
#define HAVE_getgrouplist 1
#endif
#ifndef HAVE_getlogin
#define HAVE_getlogin 1
#endif
#ifndef HAVE_sysconf
#define HAVE_sysconf 1
#endif
#ifndef HAVE_fgetgrent
#define HAVE_fgetgrent DEFAULT_COMMON
#endif
#ifndef HAVE_putgrent
#define HAVE_putgrent DEFAULT_COMMON
#endif
#ifndef HAVE_getlogin_r
#define HAVE_getlogin_r DEFAULT_COMMON
#endif
#ifndef HAVE_cuserid
#define HAVE_cuserid DEFAULT_COMMON
#endif
#ifndef HAVE_getpwent_r
#define HAVE_getpwent_r DEFAULT_GETENT_R
#endif
#ifndef HAVE_getgrent_r
#define HAVE_getgrent_r DEFAULT_GETENT_R
#endif
#ifndef HAVE_fgetpwent_r
#define HAVE_fgetpwent_r DEFAULT_GNU
#endif
#ifndef HAVE_fgetgrent_r
#define HAVE_fgetgrent_r DEFAULT_GNU
#endif
#ifndef HAVE_getpw
#define HAVE_getpw DEFAULT_GNU
#endif
#if !defined HAVE_threads && defined __dietlibc__ && !defined _REENTRANT
#define HAVE_threads 0
#endif
#ifndef HAVE_threads
#define HAVE_threads 1
#endif
#ifndef HAVE_syscall
#define HAVE_syscall DEFAULT_COMMON
#endif
#ifndef HAVE_cancel
#define HAVE_cancel (HAVE_threads && DEFAULT_COMMON)
#endif
#if HAVE_threads
#include <pthread.h>
#endif
/* POSIX does not require these members of struct passwd and struct group. IF_HAVE(member, code) is
 * the code if the member exists, and otherwise nothing. */
#ifndef HAVE_pw_passwd
#define HAVE_pw_passwd 1
#endif
#ifndef HAVE_pw_gecos
#define HAVE_pw_gecos 1
#endif
#ifndef HAVE_gr_passwd
#define HAVE_gr_passwd 1
#endif
#define IF_HAVE(member, code) JOIN(IF_HAVE_, HAVE_##member)(code)
#define IF_HAVE_0(code)
#define IF_HAVE_1(code) code
/* L_cuserid is trusted only if the headers are the libc's own. Otherwise the largest value that any
 * libc has is used. */
#if defined L_cuserid && !defined FOREIGN_MUSL
#define CUSERID_SIZE L_cuserid
#else
#define CUSERID_SIZE 20
#endif
#ifndef MAP_NORESERVE
#define MAP_NORESERVE 0
#endif
/* The size of a utmp record. */
#ifndef UTMP_SIZE
#if defined __x86_64__ || defined __powerpc64__ || defined __riscv || __SIZEOF_POINTER__ == 4
#define UTMP_SIZE 384
#else
#define UTMP_SIZE 400
#endif
#endif

/* A call's code is its index in FUNCTIONS. That list has these functions for passwd, then the same
 * for group, and then those that have only one form. */
enum {
    BY_NAME,
    BY_NAME_R,
    BY_ID,
    BY_ID_R,
    SET,
    NEXT,
    NEXT_R,
    END,
    FGET,
    FGET_R,
    PUT,
    PAIRED_COUNT
};
enum { GETPW = 2 * PAIRED_COUNT, GROUPLIST, LOGIN, LOGIN_R, CUSERID, SYSCONF, FUNCTION_COUNT };

/* Each function is declared by the name of its symbol, so that it does not matter if the headers
 * lack its prototype or redirect it. The table holds null for a function that is absent. */
typedef void (*function)(void);
#define TEXT(x) #x
#define JOIN(a, b) JOIN_NOW(a, b)
#define JOIN_NOW(a, b) a##b
#define DECLARE_0(name, symbol)
#define DECLARE_1(name, symbol) extern void name(void) __asm__(TEXT(symbol));
#define DECLARE_2(name, symbol) extern void name(void) __asm__(TEXT(symbol)) __attribute__((weak));
#define DECLARE(name) JOIN(DECLARE_, HAVE_##name)(symbol_##name, name)
#define ADDRESS_0(name) 0,
#define ADDRESS_1(name) name,
#define ADDRESS_2(name) name,
#define ADDRESS(name) JOIN(ADDRESS_, HAVE_##name)(symbol_##name)
FUNCTIONS(DECLARE)
static function volatile functions[FUNCTION_COUNT] = {FUNCTIONS(ADDRESS)};

/* The names that sysconf is asked for, by a call's id, with -1 for one that the headers lack. */
#ifndef _SC_GETPW_R_SIZE_MAX
#define _SC_GETPW_R_SIZE_MAX -1
#endif
#ifndef _SC_GETGR_R_SIZE_MAX
#define _SC_GETGR_R_SIZE_MAX -1
#endif
#ifndef _SC_LOGIN_NAME_MAX
#define _SC_LOGIN_NAME_MAX -1
#endif
static const int sysconf_names[] = {_SC_GETPW_R_SIZE_MAX, _SC_GETGR_R_SIZE_MAX, _SC_LOGIN_NAME_MAX};

extern const char *libc_version(void) __asm__("gnu_get_libc_version")
#ifdef LIBC_NAME
    __attribute__((weak))
#endif
    ;

/* glibc has atexit only in a static library, which an image lacks. */
#ifdef FOREIGN_LIBC
extern int register_at_exit(void (*)(void), void *, void *) __asm__("__cxa_atexit");
#define atexit(handler) register_at_exit(handler, 0, 0)
#endif

/* AddressSanitizer would report the pwrite with which the probe tests a pointer, so that becomes a
 * raw system call. */
#if defined __has_feature
#if __has_feature(address_sanitizer)
#define __SANITIZE_ADDRESS__ 1
#endif
#endif
#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/common_interface_defs.h>
#include <sys/syscall.h>
#define pwrite(fd, at, length, offset) syscall(SYS_pwrite64, fd, at, length, 0L, 0L, 0L)
#endif
