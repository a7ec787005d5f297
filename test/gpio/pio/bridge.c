/* Preloaded, it sends a real process's calls on /dev/pio0 and /dev/gpiochip* to bridge.ts.
   Each descriptor is a socket, so that its close, or the death of the process, is seen there. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/gpio.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { OPEN, ADOPT, IOCTL };
#define MAX_FD 1024
static struct { int remote; ino_t inode; } files[MAX_FD];

static ino_t inode_of(int fd) {
  struct stat status;
  return fstat(fd, &status) ? 0 : status.st_ino;
}

/* Sends one request on a new connection, and reads the result and both blocks back. */
static int ask(int *result, uint32_t kind, uint32_t remote, uint32_t request, void *argument, uint32_t size, void *data, uint32_t bytes) {
  struct sockaddr_un address = {AF_UNIX};
  strncpy(address.sun_path, getenv("PIO_BRIDGE"), sizeof address.sun_path - 1);
  int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
  uint32_t head[] = {kind, remote, request, size, bytes};
  struct iovec parts[] = {{head, sizeof head}, {argument, size}, {data, bytes}};
  if (connect(fd, (struct sockaddr *)&address, sizeof address)) abort();
  sendmsg(fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 3}, 0);
  parts[0] = (struct iovec){result, sizeof *result};
  for (int i = 0; i < 3; i++)
    if (parts[i].iov_len && recv(fd, parts[i].iov_base, parts[i].iov_len, MSG_WAITALL) != (ssize_t)parts[i].iov_len) abort();
  return fd;
}

static int new_file(uint32_t kind, int remote, const char *path) {
  char name[32] = "";
  strncpy(name, path, sizeof name - 1);
  int fd = ask(&remote, kind, remote, 0, name, sizeof name, NULL, 0);
  if (remote < 0) return close(fd), errno = -remote, -1;
  files[fd].remote = remote;
  files[fd].inode = inode_of(fd);
  return fd;
}

int open64(const char *path, int flags, mode_t mode) {
  if (!strcmp(path, "/dev/pio0") || !strncmp(path, "/dev/gpiochip", 13)) return new_file(OPEN, 0, path);
  return ((int (*)(const char *, int, ...))dlsym(RTLD_NEXT, "open64"))(path, flags, mode);
}

int bridged_ioctl(int fd, unsigned long request, char *argument) __asm__("ioctl");
int bridged_ioctl(int fd, unsigned long request, char *argument) {
  if (fd < 0 || fd >= MAX_FD || !files[fd].inode || files[fd].inode != inode_of(fd) || request == FIONBIO)
    return ((int (*)(int, unsigned long, ...))dlsym(RTLD_NEXT, "ioctl"))(fd, request, argument);
  int nr = _IOC_NR(request), points = _IOC_TYPE(request) == 102 && (nr == 1 || nr == 8 || nr == 9), result;
  void *data = points ? *(void **)(argument + 8) : NULL;
  close(ask(&result, IOCTL, files[fd].remote, request, argument, _IOC_SIZE(request), data, points ? *(uint16_t *)(argument + 4) : 0));
  if (result < 0) return errno = -result, -1;
  struct gpio_v2_line_request *line = (void *)argument;
  if (request == GPIO_V2_GET_LINE_IOCTL) line->fd = new_file(ADOPT, line->fd, "");
  return result;
}
