//! What the reference allocates, counted by the allocator; and the C functions' edge cases that
//! the conformance suite leaves to each libc.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::ptr::{null, null_mut};

use pwgrp::{Reader, User, ffi};

struct Counting;

thread_local! {
    static BYTES: Cell<usize> = const { Cell::new(0) };
}

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.set(BYTES.get() + layout.size());
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocated(work: impl FnOnce()) -> usize {
    let before = BYTES.get();
    work();
    BYTES.get() - before
}

#[test]
fn a_reentrant_lookup_allocates_nothing() {
    let (mut entry, mut buffer, mut result) = (MaybeUninit::uninit(), [0; 4096], null_mut());
    let bytes = allocated(|| {
        // SAFETY: each pointer is to a local of the right type and size.
        let statuses = unsafe {
            [
                ffi::getpwuid_r(0, entry.as_mut_ptr(), buffer.as_mut_ptr(), 0, &mut result),
                ffi::getpwnam_r(
                    c"no such user".as_ptr(),
                    entry.as_mut_ptr(),
                    buffer.as_mut_ptr(),
                    buffer.len(),
                    &mut result,
                ),
                ffi::getpwuid_r(
                    0,
                    entry.as_mut_ptr(),
                    buffer.as_mut_ptr(),
                    buffer.len(),
                    &mut result,
                ),
            ]
        };
        assert_eq!(statuses, [libc::ERANGE, 0, 0]);
    });
    assert!(bytes == 0 && !result.is_null(), "{bytes}");
}

#[test]
fn memory_follows_the_longest_line_and_not_the_file() {
    let search = |file: &mut dyn Read| {
        allocated(|| assert_eq!(Reader::<User, _>::new(file).by_name("ada").unwrap(), None))
    };
    assert_eq!(search(&mut io::repeat(b'\n').take(50 << 20)), 0);
    let long = search(&mut io::repeat(b'a').take(1 << 20).chain(io::repeat(b'\n').take(50 << 20)));
    assert!((1 << 20..5 << 20).contains(&long), "{long}");
}

#[test]
fn null_pointers_give_einval_and_a_key_may_point_into_the_last_result() {
    let errno = || io::Error::last_os_error().raw_os_error();
    // SAFETY: these functions are documented to accept null, and the results are read before the
    // next call.
    unsafe {
        assert!(ffi::getpwnam(null()).is_null() && errno() == Some(libc::EINVAL));
        assert!(ffi::fgetgrent(null_mut()).is_null());
        assert_eq!(ffi::getgrgid_r(0, null_mut(), null_mut(), 9, null_mut()), libc::EINVAL);
        assert_eq!(ffi::getlogin_r(null_mut(), 9), libc::EINVAL);
        assert_eq!(
            [
                ffi::putpwent(null(), null_mut()),
                ffi::getpw(0, null_mut()),
                ffi::getgrouplist(null(), 0, null_mut(), null_mut())
            ],
            [-1; 3]
        );
        assert_eq!((*ffi::getpwnam((*ffi::getpwuid(0)).pw_name)).pw_uid, 0);
    }
}
