/* The daemon of client.c. It serves the files passwd and group of the folder that its configuration
 * file names, and reads them for each request.
 *
 *     server CONFIGURATION [detach] */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "protocol.h"

static char folder[256];

static int lists_member(const char *line, const char *name) {
    size_t length = strlen(name);
    for (const char *before = strrchr(line, ':'); before; before = strchr(before + 1, ','))
        if (length > 0 && strcspn(before + 1, ",") == length && !strncmp(before + 1, name, length))
            return 1;
    return 0;
}

static int answers(const char *line, struct request *request, const char *name) {
    switch (request->question) {
    case BY_NAME: return strcspn(line, ":") == strlen(name) && !strncmp(line, name, strlen(name));
    case BY_ID: return strtoul(strchr(strchr(line, ':') + 1, ':') + 1, NULL, 10) == request->number;
    case BY_MEMBER: return lists_member(line, name) && request->number-- == 0;
    default: return request->number-- == 0;
    }
}

static void serve(int client) {
    struct request request;
    char *line = NULL;
    size_t room = 0;
    while (recv(client, &request, sizeof request, MSG_WAITALL) == sizeof request) {
        char *name = calloc(request.name_length + 1, 1);
        if (request.name_length > 0) recv(client, name, request.name_length, MSG_WAITALL);
        char path[sizeof folder + 8];
        sprintf(path, "%s/%s", folder, request.database == PASSWD ? "passwd" : "group");
        FILE *file = fopen(path, "r");
        uint32_t length = 0;
        while (file && length == 0 && getline(&line, &room, file) > 0) {
            line[strcspn(line, "\n")] = '\0';
            length = answers(line, &request, name) ? strlen(line) : 0;
        }
        send(client, &length, sizeof length, MSG_NOSIGNAL);
        if (length > 0) send(client, line, length, MSG_NOSIGNAL);
        if (file) fclose(file);
        free(name);
    }
}

int main(int count, char **arguments) {
    FILE *configuration = count > 1 ? fopen(arguments[1], "r") : NULL;
    if (!configuration || fscanf(configuration, "%255s", folder) != 1) {
        perror("server: no configuration");
        return 3;
    }
    if (count > 2 && daemon(0, 0) != 0) return 1;
    struct sockaddr_un address = {.sun_family = AF_UNIX, .sun_path = SOCKET_PATH};
    int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    mkdir(SOCKET_FOLDER, 0755);
    if (bind(listener, (struct sockaddr *)&address, sizeof address) || listen(listener, 64)) {
        perror("server: " SOCKET_PATH);
        return 1;
    }
    signal(SIGCHLD, SIG_IGN);
    for (;;) {
        int client = accept(listener, NULL, NULL);
        if (client >= 0 && fork() == 0) {
            close(listener);
            serve(client);
            return 0;
        }
        close(client);
    }
}
