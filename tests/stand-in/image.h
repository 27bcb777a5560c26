// What the NVRTC wrapper hands to the stand-in driver in place of a cubin or PTX.
#pragma once

// The kernel's source follows this header, and ends in a zero.
struct Image {
    char magic[16];
    int nvrtc_version;  // Such as 12090, like the driver's.
    int architecture;   // Such as 80.
    int is_ptx;
    int registers;      // For each thread, as the real compiler allotted them.
    int static_shared_bytes;
};

constexpr char IMAGE_MAGIC[16] = "foehn stand-in";
