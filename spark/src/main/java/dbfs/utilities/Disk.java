package dbfs.utilities;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.nio.file.StandardOpenOption.CREATE_NEW;
import static java.nio.file.StandardOpenOption.WRITE;

import java.io.IOException;
import java.io.OutputStream;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.file.AccessDeniedException;
import java.nio.file.DirectoryIteratorException;
import java.nio.file.DirectoryStream;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.nio.file.attribute.PosixFileAttributeView;
import java.nio.file.attribute.PosixFileAttributes;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/** The system calls that the daemon asks of this process's disk during one command. */
final class Disk {
  /** Public for Jackson. */
  public record Entry(String name, int mode, long size, long mtimeMs, long device, String version) {}

  /** Files being read, by a number, and partial files, by their paths. */
  private final Map<String, FileChannel> open = new ConcurrentHashMap<>();

  String mountinfo() throws IOException {
    return new String(Files.readAllBytes(Path.of("/proc/self/mountinfo")), UTF_8);
  }

  String realpath(String path) throws IOException {
    return Path.of(path).toRealPath().toString();
  }

  Entry stat(String path, boolean follow) throws IOException {
    return follow ? look(Path.of(path)) : look(Path.of(path), NOFOLLOW_LINKS);
  }

  List<Entry> entries(String folder) throws IOException {
    List<Entry> entries = new ArrayList<>();
    for (Path child : children(Path.of(folder))) {
      try {
        entries.add(look(child, NOFOLLOW_LINKS));
      } catch (NoSuchFileException ignored) {
        // It has been removed since it was listed.
      }
    }
    return entries;
  }

  /** The file's version before and after its next bytes. Opens it at first, and closes it at its end. */
  List<String> read(String path, String key, int length, OutputStream into) throws IOException {
    String before = stat(path, true).version();
    if (!open.containsKey(key)) {
      open.put(key, FileChannel.open(Path.of(path)));
    }
    byte[] bytes = Channels.newInputStream(open.get(key)).readNBytes(length);
    into.write(bytes);
    if (bytes.length < length) {
      close(key);
    }
    return List.of(before, stat(path, true).version());
  }

  /** Begins the partial file that will replace {@code path}, with its owner and mode. */
  void create(String path, String partial) throws IOException {
    open.put(partial, FileChannel.open(Path.of(partial), CREATE_NEW, WRITE));
    if (Files.isRegularFile(Path.of(path))) {
      inherit(Path.of(partial), Files.readAttributes(Path.of(path), PosixFileAttributes.class));
    }
  }

  void write(String partial, byte[] bytes) throws IOException {
    Channels.newOutputStream(open.get(partial)).write(bytes);
  }

  void commit(String path, String partial, boolean overwrite, Number mtimeMs) throws IOException {
    try (FileChannel file = open.get(partial)) {
      if (mtimeMs != null) {
        Files.setLastModifiedTime(Path.of(partial), FileTime.fromMillis(mtimeMs.longValue()));
      }
      file.force(true);
    }
    rename(partial, path, overwrite);
    open.remove(partial);
  }

  /** A partial file is deleted. */
  void close(String key) {
    try (FileChannel file = open.remove(key)) {
      if (file != null && key.startsWith("/")) {
        Files.deleteIfExists(Path.of(key));
      }
    } catch (IOException ignored) {
      // The file was only read, or its failure has been reported.
    }
  }

  void closeAll() {
    open.keySet().forEach(this::close);
  }

  void mkdir(String path) throws IOException {
    sync(Files.createDirectory(Path.of(path)).getParent());
  }

  /** False, with nothing removed, if a version is given and the file is another. */
  boolean unlink(String path, String version) throws IOException {
    return (version == null || stat(path, false).version().equals(version)) && Files.deleteIfExists(Path.of(path));
  }

  void rmdir(String path) throws IOException {
    if (!Files.isDirectory(Path.of(path), NOFOLLOW_LINKS)) {
      throw new FileSystemException(path, null, "Not a directory");
    }
    Files.delete(Path.of(path));
  }

  void rmtree(String path) throws IOException {
    removeTree(Path.of(path));
  }

  void rename(String from, String to, boolean overwrite) throws IOException {
    if (!overwrite && Files.exists(Path.of(to), NOFOLLOW_LINKS)) {
      throw new FileAlreadyExistsException(to);
    }
    sync(Files.move(Path.of(from), Path.of(to), ATOMIC_MOVE).getParent());
  }

  private static void removeTree(Path path) throws IOException {
    if (Files.isDirectory(path, NOFOLLOW_LINKS)) {
      for (Path child : children(path)) {
        removeTree(child);
      }
    }
    Files.deleteIfExists(path);
  }

  private static Entry look(Path path, LinkOption... options) throws IOException {
    Map<String, Object> found = Files.readAttributes(path, "unix:mode,dev,ino,size,lastModifiedTime", options);
    String name = path.getFileName() == null ? "" : path.getFileName().toString();
    // Java puts this character for bytes that its locale cannot decode.
    int mode = name.contains("\ufffd") ? 0 : (int) found.get("mode");
    long device = (long) found.get("dev");
    long size = (long) found.get("size");
    FileTime mtime = (FileTime) found.get("lastModifiedTime");
    String version = device + ":" + found.get("ino") + ":" + size + ":" + mtime.to(TimeUnit.NANOSECONDS);
    return new Entry(name, mode, size, mtime.toMillis(), device, version);
  }

  private static List<Path> children(Path folder) throws IOException {
    List<Path> children = new ArrayList<>();
    try (DirectoryStream<Path> stream = Files.newDirectoryStream(folder)) {
      stream.forEach(children::add);
    } catch (DirectoryIteratorException error) {
      throw error.getCause();
    }
    return children;
  }

  private static void inherit(Path file, PosixFileAttributes replaced) throws IOException {
    PosixFileAttributeView view = Files.getFileAttributeView(file, PosixFileAttributeView.class);
    try {
      view.setPermissions(replaced.permissions());
      view.setGroup(replaced.group());
      view.setOwner(replaced.owner());
    } catch (FileSystemException ignored) {
      // Only root may give a file away, and some filesystems have no modes.
    }
  }

  private static void sync(Path folder) throws IOException {
    try (FileChannel channel = FileChannel.open(folder)) {
      channel.force(true);
    } catch (AccessDeniedException ignored) {
      // A folder that may be written but not read cannot be synced.
    } catch (IOException error) {
      if (!String.valueOf(error.getMessage()).matches("Invalid argument|.*not (supported|implemented)")) {
        throw error;
      }
    }
  }
}
