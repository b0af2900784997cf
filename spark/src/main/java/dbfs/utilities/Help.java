package dbfs.utilities;

import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** What the {@code help} methods print. */
public final class Help {
  private static final Map<String, String> TOPICS = Map.of(
      "fs", """
      ls(dir): The entries of a folder, or the one file.
      head(file, maxBytes = 65536): The start of a file, as UTF-8 text.
      put(file, contents, overwrite = false): Writes text as UTF-8, and makes the file's parents.
      mkdirs(dir): Makes a folder and its parents.
      cp(from, to, recurse = false): Copies a file, or a folder's contents, also between stores.
      mv(from, to, recurse = false): Moves a file or a folder's contents, deleting only what has been stored.
      rm(dir, recurse = false): Removes a file or a folder, and tells whether there was one.
      mount(source, mountPoint, extraConfigs = Map()): Mounts a container, or a folder in it, under /mnt.
      updateMount(source, mountPoint, extraConfigs = Map()): Gives a mount another source or other options.
      unmount(mountPoint): Removes a mount, and leaves its files where they are.
      refreshMounts(): Makes this machine's daemons read mounts, secrets and metadata again.
      mounts(): What is mounted.
      """,
      "secrets", """
      get(scope, key): A secret as text.
      getBytes(scope, key): A secret as bytes.
      listScopes(): The scopes.
      list(scope): The keys in a scope.
      """,
      "widgets", """
      text(name, defaultValue, label = ""): Defines a widget. --conf spark.dbfs.param.NAME=VALUE sets it.
      dropdown(name, defaultValue, choices, label = ""): Defines a widget whose default is one of the choices.
      combobox(name, defaultValue, choices, label = ""): Defines a widget that takes a choice, or any other text.
      multiselect(name, defaultValue, choices, label = ""): Defines a widget of some choices, joined by commas.
      get(name): The value of a widget or a parameter.
      getArgument(name, defaultValue): Like get, with a value for when there is no such widget.
      getAll(): The values of all widgets and parameters, by name.
      remove(name): Removes a widget.
      removeAll(): Removes all widgets that have been defined.
      """);

  private Help() {}

  /** Of all methods, if {@code method} is "". */
  public static String of(String topic, String method) {
    List<String> lines = TOPICS.get(topic).lines()
        .filter(line -> method.isEmpty() || line.startsWith(method + "("))
        .toList();
    if (lines.isEmpty()) {
      throw new IllegalArgumentException(
          "dbutils." + topic + " has no method " + method + "; see dbutils." + topic + ".help().");
    }
    return lines.stream().map(line -> "dbutils." + topic + "." + line).collect(Collectors.joining("\n"));
  }
}
