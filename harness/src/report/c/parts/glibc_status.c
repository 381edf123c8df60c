/* What the last entry point returned, and what it left in *errnop. EDOM means nothing. */
static __thread int nss_status;
static __thread int nss_error;

/* Returns what an _r function would make of those. `if_not_found` is its result for no entry. */
static inline int glibc_status(int if_not_found) {
    int error = nss_error == EDOM ? errno : nss_error;
    if (nss_status == NSS_STATUS_SUCCESS)
        return 0;
    if (nss_status == NSS_STATUS_NOTFOUND)
        return if_not_found;
    return nss_status == NSS_STATUS_TRYAGAIN && error == ERANGE ? ERANGE : EIO;
}
