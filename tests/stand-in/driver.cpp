// A stand-in for NVIDIA's driver, for tests only. It is as lazy and as strict as the API allows:
// queued work runs only when something waits for it, new memory holds rubbish, and freeing does not
// wait. Misuse gives the real driver's error, and a line on stderr that starts with "stand-in:".
//
// FOEHN_STAND_IN_VERSION  The driver's CUDA version; 12090 by default.
// FOEHN_STAND_IN_DEVICES  `capability:multiprocessors:integrated`, separated by spaces. The default,
//                         80:108:1, is integrated so that `auto` passes it over.
// FOEHN_STAND_IN_FAIL     `function:code` makes each call of that function fail, and `kernel:code`
//                         makes each kernel crash when it runs.
#include "execute.h"
#include "image.h"

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <vector>

namespace {

enum Status {
    SUCCESS = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, NOT_INITIALIZED = 3, NO_DEVICE = 100,
    INVALID_DEVICE = 101, INVALID_IMAGE = 200, INVALID_CONTEXT = 201, NO_BINARY_FOR_GPU = 209,
    UNSUPPORTED_PTX_VERSION = 222, INVALID_HANDLE = 400, NOT_FOUND = 500, NOT_READY = 600,
    ILLEGAL_ADDRESS = 700, LAUNCH_OUT_OF_RESOURCES = 701, LAUNCH_FAILED = 719,
};

constexpr int MAX_THREADS = 1024, REGISTERS_PER_BLOCK = 65536, DEFAULT_SHARED_BYTES = 48 << 10;
constexpr size_t MEMORY_BYTES = size_t(4) << 30;

using Address = unsigned long long;
using Clock = std::chrono::steady_clock;

// Allocations by their start, with their sizes.
struct Heap : std::map<Address, size_t> {
    size_t used = 0;

    bool holds(Address start, size_t bytes) const {
        auto after = upper_bound(start);
        return after != begin() && (--after, start + bytes <= after->first + after->second);
    }

    int allocate(Address* start, size_t bytes) {
        if (bytes == 0) return INVALID_VALUE;
        if (bytes > MEMORY_BYTES - used) return OUT_OF_MEMORY;
        *start = Address(memset(malloc(bytes), 0xcd, bytes));
        used += (*this)[*start] = bytes;
        return SUCCESS;
    }

    bool release(Address start) {
        if (!count(start)) return false;
        used -= at(start);
        erase(start);
        free((void*)start);
        return true;
    }
};

struct Queue {
    std::deque<std::function<int()>> work;
    size_t done = 0;

    size_t end() const { return done + work.size(); }
};

struct Stream {
    std::shared_ptr<Queue> queue = std::make_shared<Queue>();
};

struct Event {
    std::shared_ptr<Queue> queue;
    size_t position = 0;
    std::shared_ptr<Clock::time_point> time;
};

// A module, and also its one function.
struct Module {
    Image image;
    std::string source;
    const Entry* entry = nullptr;
    int dynamic_shared_limit = 0;

    // Registers go to whole warps in steps of eight a thread, in four equal partitions.
    int max_threads() const {
        int for_warp = 32 * ((std::max(image.registers, 1) + 7) / 8 * 8);
        int limit = std::min(MAX_THREADS, REGISTERS_PER_BLOCK / 4 / for_warp * 4 * 32);
        const std::string bounds = "__launch_bounds__(";
        size_t at = source.find(bounds);
        return at == std::string::npos ? limit : std::min(limit, atoi(&source[at + bounds.size()]));
    }
};

// A device, and also its primary context.
struct Context {
    int capability, multiprocessors, integrated;
    int references = 0;
    int crash = SUCCESS;
    Heap memory, pinned;
    std::set<Stream*> streams;
    std::set<Event*> events;
    std::set<Module*> modules;
    std::set<std::shared_ptr<Queue>> busy;

    int run(std::shared_ptr<Queue> queue, size_t end) {
        while (queue && queue->done < end && !crash) {
            auto step = std::move(queue->work.front());
            queue->work.pop_front();
            ++queue->done;
            crash = step();
        }
        if (queue && queue->work.empty()) busy.erase(queue);
        return crash;
    }

    int enqueue(Stream* stream, std::function<int()> step);
};

std::mutex big_lock;
// Never destroyed, since other threads may still be at work when the process ends.
auto& devices = *new std::deque<Context>;
thread_local Context* bound[16];
thread_local int bound_count;

const char* setting(const char* name, const char* otherwise) {
    const char* value = getenv(name);
    return value ? value : otherwise;
}

int version() { return atoi(setting("FOEHN_STAND_IN_VERSION", "12090")); }

int injected(const char* function) {
    static const char* failure = setting("FOEHN_STAND_IN_FAIL", "");
    size_t length = strlen(function);
    return !strncmp(failure, function, length) && failure[length] == ':' ? atoi(failure + length + 1) : 0;
}

int misuse(int status, const char* function, const char* rule) {
    fprintf(stderr, "stand-in: %s requires %s\n", function, rule);
    return status;
}

#define REQUIRE(rule, status) \
    if (!(rule)) return misuse(status, __func__, #rule)

#define ENTER \
    std::unique_lock guard(big_lock); \
    if (int status = injected(__func__)) return status

#define ENTER_DEVICE(number) \
    ENTER; \
    REQUIRE(!devices.empty(), NOT_INITIALIZED); \
    REQUIRE(size_t(number) < devices.size(), INVALID_DEVICE); \
    [[maybe_unused]] Context& context = devices[number]

#define ENTER_CONTEXT \
    ENTER; \
    REQUIRE(bound_count > 0 && bound[bound_count - 1]->references > 0, INVALID_CONTEXT); \
    Context& context = *bound[bound_count - 1]; \
    if (context.crash) return context.crash

int Context::enqueue(Stream* stream, std::function<int()> step) {
    REQUIRE(streams.count(stream), INVALID_HANDLE);
    stream->queue->work.push_back(std::move(step));
    busy.insert(stream->queue);
    return SUCCESS;
}

// A heap is null for pageable memory, of which the driver knows nothing.
int copy(Context& context, Stream* stream, Address to, const Heap* to_heap, Address from,
         const Heap* from_heap, size_t bytes) {
    auto in_range = [=] {
        return (!to_heap || to_heap->holds(to, bytes)) && (!from_heap || from_heap->holds(from, bytes));
    };
    REQUIRE(in_range(), INVALID_VALUE);
    return context.enqueue(stream, [=]() -> int {
        if (!in_range()) return misuse(ILLEGAL_ADDRESS, "a copy", "memory that has not been freed");
        memcpy((void*)to, (void*)from, bytes);
        return SUCCESS;
    });
}

const Heap* host_heap(const Context& context, Address start) {
    return context.pinned.holds(start, 1) ? &context.pinned : nullptr;
}

template <class T> int destroy(std::set<T*>& live, T* object) {
    REQUIRE(live.erase(object), INVALID_HANDLE);
    delete object;
    return SUCCESS;
}

}  // namespace

extern "C" {

int cuInit(unsigned) {
    ENTER;
    if (!devices.empty()) return SUCCESS;
    const char* list = setting("FOEHN_STAND_IN_DEVICES", "80:108:1");
    Context next{};
    for (int used; sscanf(list, "%d:%d:%d%n", &next.capability, &next.multiprocessors, &next.integrated, &used) == 3; list += used)
        devices.push_back(next);
    return devices.empty() ? NO_DEVICE : SUCCESS;
}

int cuDriverGetVersion(int* number) { return *number = version(), SUCCESS; }

int cuGetErrorString(int status, const char** text) {
    switch (status) {
        case OUT_OF_MEMORY: return *text = "out of memory", SUCCESS;
        case NO_DEVICE: return *text = "there is no device", SUCCESS;
        case UNSUPPORTED_PTX_VERSION: return *text = "the PTX is of an unknown version", SUCCESS;
        case ILLEGAL_ADDRESS: return *text = "illegal memory access", SUCCESS;
        default: return *text = nullptr, INVALID_VALUE;
    }
}

// Devices and contexts

int cuDeviceGetCount(int* count) { ENTER_DEVICE(0); return *count = devices.size(), SUCCESS; }
int cuDeviceGet(int* device, int ordinal) { ENTER_DEVICE(ordinal); return *device = ordinal, SUCCESS; }
int cuDeviceTotalMem_v2(size_t* bytes, int device) { ENTER_DEVICE(device); return *bytes = MEMORY_BYTES, SUCCESS; }

int cuDeviceGetName(char* name, int length, int device) {
    ENTER_DEVICE(device);
    snprintf(name, length, "Stand-in %d", device);
    return SUCCESS;
}

int cuDeviceGetAttribute(int* value, int attribute, int device) {
    ENTER_DEVICE(device);
    const std::map<int, int> attributes = {
        {1, MAX_THREADS}, {8, DEFAULT_SHARED_BYTES}, {13, 1'400'000 /* kHz */},
        {16, context.multiprocessors}, {18, context.integrated},
        {75, context.capability / 10}, {76, context.capability % 10},
        {97, context.capability < 70 ? DEFAULT_SHARED_BYTES : MAX_SHARED_BYTES},
    };
    REQUIRE(attributes.count(attribute), INVALID_VALUE);
    return *value = attributes.at(attribute), SUCCESS;
}

int cuDevicePrimaryCtxRetain(Context** retained, int device) {
    ENTER_DEVICE(device);
    ++context.references;
    return *retained = &context, SUCCESS;
}

int cuDevicePrimaryCtxRelease_v2(int device) {
    ENTER_DEVICE(device);
    REQUIRE(context.references > 0, INVALID_CONTEXT);
    if (--context.references > 0) return SUCCESS;
    size_t leaked = context.memory.size() + context.pinned.size() + context.streams.size()
        + context.events.size() + context.modules.size();
    bool excused = context.crash || getenv("FOEHN_STAND_IN_FAIL");
    context = Context{context.capability, context.multiprocessors, context.integrated};
    REQUIRE(leaked == 0 || excused, SUCCESS);
    return SUCCESS;
}

int cuCtxPushCurrent_v2(Context* context) {
    ENTER;
    REQUIRE(context && context->references > 0 && size_t(bound_count) < std::size(bound), INVALID_CONTEXT);
    return bound[bound_count++] = context, SUCCESS;
}

int cuCtxPopCurrent_v2(Context** context) {
    REQUIRE(bound_count > 0, INVALID_CONTEXT);
    return *context = bound[--bound_count], SUCCESS;
}

int cuCtxSynchronize() {
    ENTER_CONTEXT;
    for (auto queue : std::set(context.busy)) context.run(queue, queue->end());
    return context.crash;
}

// Memory

int cuMemAlloc_v2(Address* start, size_t bytes) { ENTER_CONTEXT; return context.memory.allocate(start, bytes); }
int cuMemHostAlloc(Address* start, size_t bytes, unsigned) { ENTER_CONTEXT; return context.pinned.allocate(start, bytes); }
int cuMemFree_v2(Address start) { ENTER_CONTEXT; REQUIRE(context.memory.release(start), INVALID_VALUE); return SUCCESS; }
int cuMemFreeHost(Address start) { ENTER_CONTEXT; REQUIRE(context.pinned.release(start), INVALID_VALUE); return SUCCESS; }

int cuMemsetD8Async(Address start, unsigned char value, size_t bytes, Stream* stream) {
    ENTER_CONTEXT;
    REQUIRE(context.memory.holds(start, bytes), INVALID_VALUE);
    return context.enqueue(stream, [=, &context]() -> int {
        if (!context.memory.holds(start, bytes)) return misuse(ILLEGAL_ADDRESS, "a fill", "memory that has not been freed");
        return memset((void*)start, value, bytes), SUCCESS;
    });
}

int cuMemcpyHtoDAsync_v2(Address to, Address from, size_t bytes, Stream* stream) {
    ENTER_CONTEXT;
    return copy(context, stream, to, &context.memory, from, host_heap(context, from), bytes);
}

int cuMemcpyDtoHAsync_v2(Address to, Address from, size_t bytes, Stream* stream) {
    ENTER_CONTEXT;
    return copy(context, stream, to, host_heap(context, to), from, &context.memory, bytes);
}

int cuMemcpyDtoDAsync_v2(Address to, Address from, size_t bytes, Stream* stream) {
    ENTER_CONTEXT;
    return copy(context, stream, to, &context.memory, from, &context.memory, bytes);
}

// Streams and events

int cuStreamCreate(Stream** stream, unsigned) { ENTER_CONTEXT; return context.streams.insert(*stream = new Stream), SUCCESS; }
int cuEventCreate(Event** event, unsigned) { ENTER_CONTEXT; return context.events.insert(*event = new Event), SUCCESS; }
int cuStreamDestroy_v2(Stream* stream) { ENTER_CONTEXT; return destroy(context.streams, stream); }
int cuEventDestroy_v2(Event* event) { ENTER_CONTEXT; return destroy(context.events, event); }

int cuStreamSynchronize(Stream* stream) {
    ENTER_CONTEXT;
    REQUIRE(context.streams.count(stream), INVALID_HANDLE);
    return context.run(stream->queue, stream->queue->end());
}

int cuStreamWaitEvent(Stream* stream, Event* event, unsigned) {
    ENTER_CONTEXT;
    REQUIRE(context.events.count(event), INVALID_HANDLE);
    return context.enqueue(stream, [&context, point = *event] { return context.run(point.queue, point.position); });
}

int cuEventRecord(Event* event, Stream* stream) {
    ENTER_CONTEXT;
    REQUIRE(context.events.count(event), INVALID_HANDLE);
    auto time = std::make_shared<Clock::time_point>();
    if (int status = context.enqueue(stream, [time] { return *time = Clock::now(), SUCCESS; })) return status;
    return *event = {stream->queue, stream->queue->end(), time}, SUCCESS;
}

int cuEventSynchronize(Event* event) {
    ENTER_CONTEXT;
    REQUIRE(context.events.count(event), INVALID_HANDLE);
    return context.run(event->queue, event->position);
}

int cuEventElapsedTime(float* milliseconds, Event* start, Event* end) {
    ENTER_CONTEXT;
    for (Event* event : {start, end}) {
        REQUIRE(context.events.count(event) && event->queue, INVALID_HANDLE);
        REQUIRE(event->queue->done >= event->position, NOT_READY);
    }
    *milliseconds = std::chrono::duration<float, std::milli>(*end->time - *start->time).count();
    return SUCCESS;
}

// Modules and launches

int cuModuleLoadData(Module** module, const char* bytes) {
    ENTER_CONTEXT;
    if (strncmp(bytes, IMAGE_MAGIC, sizeof IMAGE_MAGIC)) return INVALID_IMAGE;
    Image image;
    memcpy(&image, bytes, sizeof image);
    if (image.architecture > context.capability) return NO_BINARY_FOR_GPU;
    if (image.is_ptx && image.nvrtc_version > version()) return UNSUPPORTED_PTX_VERSION;
    if (!image.is_ptx && image.architecture / 10 != context.capability / 10) return NO_BINARY_FOR_GPU;
    if (!image.is_ptx && image.nvrtc_version / 1000 > version() / 1000) return INVALID_IMAGE;
    *module = new Module{image, bytes + sizeof image, nullptr, DEFAULT_SHARED_BYTES - image.static_shared_bytes};
    return context.modules.insert(*module), SUCCESS;
}

int cuModuleUnload(Module* module) { ENTER_CONTEXT; return destroy(context.modules, module); }

int cuModuleGetFunction(Module** function, Module* module, const char* name) {
    ENTER_CONTEXT;
    REQUIRE(context.modules.count(module), INVALID_HANDLE);
    guard.unlock();
    module->entry = build(module->source, name);
    return *function = module, module->entry ? SUCCESS : NOT_FOUND;
}

int cuFuncGetAttribute(int* value, int attribute, Module* function) {
    constexpr int MAX_THREADS_PER_BLOCK = 0, NUM_REGS = 4;
    ENTER_CONTEXT;
    REQUIRE(context.modules.count(function), INVALID_HANDLE);
    REQUIRE(attribute == MAX_THREADS_PER_BLOCK || attribute == NUM_REGS, INVALID_VALUE);
    return *value = attribute == NUM_REGS ? function->image.registers : function->max_threads(), SUCCESS;
}

int cuFuncSetAttribute(Module* function, int attribute, int value) {
    constexpr int MAX_DYNAMIC_SHARED_SIZE_BYTES = 8;
    ENTER_CONTEXT;
    REQUIRE(context.modules.count(function), INVALID_HANDLE);
    REQUIRE(attribute == MAX_DYNAMIC_SHARED_SIZE_BYTES && context.capability >= 70, INVALID_VALUE);
    REQUIRE(value + function->image.static_shared_bytes <= MAX_SHARED_BYTES, INVALID_VALUE);
    return function->dynamic_shared_limit = value, SUCCESS;
}

int cuLaunchKernel(Module* function, unsigned blocks, unsigned blocks_y, unsigned blocks_z,
                   unsigned threads, unsigned threads_y, unsigned threads_z, unsigned shared_bytes,
                   Stream* stream, void** arguments, void** extra) {
    ENTER_CONTEXT;
    REQUIRE(context.modules.count(function), INVALID_HANDLE);
    REQUIRE(blocks_y == 1 && blocks_z == 1 && threads_y == 1 && threads_z == 1 && !extra, INVALID_VALUE);
    REQUIRE(blocks > 0 && blocks < 1u << 31 && threads > 0 && threads <= MAX_THREADS, INVALID_VALUE);
    REQUIRE(int(threads) <= function->max_threads(), LAUNCH_OUT_OF_RESOURCES);
    REQUIRE(shared_bytes <= unsigned(function->dynamic_shared_limit), INVALID_VALUE);
    const Entry& entry = *function->entry;
    std::vector<Address> words(entry.parameter_count);
    for (size_t at = 0; at < words.size(); ++at) memcpy(&words[at], arguments[at], entry.parameters[at].bytes);
    return context.enqueue(stream, [=, &context, &entry]() -> int {
        if (int status = injected("kernel")) return status;
        if (!context.modules.count(function)) return misuse(LAUNCH_FAILED, "a kernel", "a module that is still loaded");
        for (size_t at = 0; at < words.size(); ++at)
            if (entry.parameters[at].is_pointer && !context.memory.holds(words[at], 1))
                return misuse(ILLEGAL_ADDRESS, "a kernel", "pointers to live device memory");
        if (auto violation = execute(entry, blocks, threads, shared_bytes, words.data()))
            return misuse(LAUNCH_FAILED, violation->operation, violation->rule);
        return SUCCESS;
    });
}

}
