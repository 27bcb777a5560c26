// Wraps the real NVRTC, whose path is REAL_NVRTC. It compiles and judges every program, but a CPU
// cannot run the result, so the image that comes back holds the source and the compiler's figures.
//
// FOEHN_STAND_IN_PRELUDE is put before each source, to provoke a real diagnostic.
#include "image.h"

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <dlfcn.h>
#include <string>
#include <vector>

namespace {

void* real(const char* name) {
    static void* library = dlopen(REAL_NVRTC, RTLD_NOW);
    if (!library) {
        fprintf(stderr, "stand-in: %s\n", dlerror());
        abort();
    }
    return dlsym(library, name);
}

#define REAL(function) reinterpret_cast<decltype(&function)>(real(#function))

constexpr int INVALID_INPUT = 3;

// The number that ends just before the first `unit` in ptxas's report.
int figure(const std::string& log, const char* unit) {
    size_t end = log.find(unit);
    return end == std::string::npos ? 0 : atoi(&log[log.rfind(' ', end - 1)]);
}

}  // namespace

struct Program {
    Program* real = nullptr;
    std::string source;
    Image image{};

    int size(bool ptx, size_t* bytes) const {
        *bytes = sizeof image + source.size() + 1;
        return ptx == bool(image.is_ptx) ? 0 : INVALID_INPUT;
    }

    int copy(char* to) const {
        memcpy(to, &image, sizeof image);
        memcpy(to + sizeof image, source.c_str(), source.size() + 1);
        return 0;
    }
};

extern "C" {

int nvrtcVersion(int* major, int* minor) { return REAL(nvrtcVersion)(major, minor); }
int nvrtcGetNumSupportedArchs(int* count) { return REAL(nvrtcGetNumSupportedArchs)(count); }
int nvrtcGetSupportedArchs(int* list) { return REAL(nvrtcGetSupportedArchs)(list); }
const char* nvrtcGetErrorString(int status) { return REAL(nvrtcGetErrorString)(status); }
int nvrtcGetProgramLogSize(Program* p, size_t* n) { return REAL(nvrtcGetProgramLogSize)(p->real, n); }
int nvrtcGetProgramLog(Program* p, char* log) { return REAL(nvrtcGetProgramLog)(p->real, log); }
int nvrtcGetCUBINSize(Program* p, size_t* bytes) { return p->size(false, bytes); }
int nvrtcGetPTXSize(Program* p, size_t* bytes) { return p->size(true, bytes); }
int nvrtcGetCUBIN(Program* p, char* to) { return p->copy(to); }
int nvrtcGetPTX(Program* p, char* to) { return p->copy(to); }

int nvrtcCreateProgram(Program** made, const char* source, const char* name, int count,
                       const char* const* headers, const char* const* names) {
    const char* prelude = getenv("FOEHN_STAND_IN_PRELUDE");
    Program* p = *made = new Program;
    p->source = std::string(prelude ? prelude : "") + source;
    return REAL(nvrtcCreateProgram)(&p->real, p->source.c_str(), name, count, headers, names);
}

int nvrtcDestroyProgram(Program** p) {
    int status = REAL(nvrtcDestroyProgram)(&(*p)->real);
    delete *p;
    *p = nullptr;
    return status;
}

int nvrtcCompileProgram(Program* p, int count, const char* const* given) {
    Image& image = p->image;
    std::vector<const char*> options(given, given + count);
    for (const char* option : options) {
        sscanf(option, "--gpu-architecture=sm_%d", &image.architecture);
        image.is_ptx |= sscanf(option, "--gpu-architecture=compute_%d", &image.architecture) == 1;
    }
    // NVRTC's own cache would call into a real driver, and leave the figures out of the log.
    options.insert(options.end(), {"--ptxas-options=-v", "--no-cache"});
    if (int status = REAL(nvrtcCompileProgram)(p->real, options.size(), options.data())) return status;

    size_t bytes = 0;
    nvrtcGetProgramLogSize(p, &bytes);
    std::string log(bytes, 0);
    nvrtcGetProgramLog(p, log.data());
    int major = 0, minor = 0;
    nvrtcVersion(&major, &minor);
    memcpy(image.magic, IMAGE_MAGIC, sizeof image.magic);
    image.nvrtc_version = 1000 * major + 10 * minor;
    image.registers = figure(log, " registers");
    image.static_shared_bytes = figure(log, " bytes smem");
    return 0;
}

}
