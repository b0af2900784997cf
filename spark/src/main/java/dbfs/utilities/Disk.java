package dbfs.utilities;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.nio.file.StandardOpenOption.CREATE_NEW;
import static java.nio.file.StandardOpenOption.WRITE;

import com.fasterxml.jackson.databind.JsonNode;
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
import java.nio.file.OpenOption;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.nio.file.attribute.PosixFileAttributeView;
import java.nio.file.attribute.PosixFileAttributes;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/** The system calls that the daemon asks of this process's disk during one command. */
final class Disk {
  /** Public for Jackson. */
  public record Entry(String name, int mode, long size, long mtimeMs, long device, String version) {}

  private static final int PAGE_ENTRIES = 1000;

  /** Files being read, by a number, and partial files, by their paths. */
  private final Map<String, FileChannel> open = new ConcurrentHashMap<>();

  private final Map<String, List<Path>> unlisted = new ConcurrentHashMap<>();
  private final Map<String, MessageDigest> hashes = new ConcurrentHashMap<>();

  String mountinfo() throws IOException {
    return new String(Files.readAllBytes(Path.of("/proc/self/mountinfo")), UTF_8);
  }

  String realpath(String path) throws IOException {
    return Path.of(path).toRealPath().toString();
  }

  Entry stat(String path, boolean follow) throws IOException {
    return follow ? look(Path.of(path)) : look(Path.of(path), NOFOLLOW_LINKS);
  }

  /** A page of the entries whose names start so, and whether the same key will give more. */
  List<Object> entries(String folder, String key, String start) throws IOException {
    List<Path> children = unlisted.containsKey(key) ? unlisted.remove(key) : children(Path.of(folder), start);
    List<Path> page = children.subList(Math.max(0, children.size() - PAGE_ENTRIES), children.size());
    List<Entry> entries = new ArrayList<>();
    for (Path child : page) {
      try {
        entries.add(look(child, NOFOLLOW_LINKS));
      } catch (NoSuchFileException ignored) {
        // It has been removed since it was listed.
      }
    }
    page.clear();
    if (!children.isEmpty()) {
      unlisted.put(key, children);
    }
    return List.of(entries, !children.isEmpty());
  }

  /** The next bytes, only hashed unless they are to be sent. Opens the file at first, and closes it at its end. */
  List<Object> read(String path, String key, int length, String algorithm, OutputStream into) throws IOException {
    String before = stat(path, true).version();
    if (!open.containsKey(key)) {
      open.put(key, FileChannel.open(Path.of(path)));
    }
    byte[] bytes = Channels.newInputStream(open.get(key)).readNBytes(length);
    into.write(bytes);
    String digest = algorithm == null ? null : digestWith(key, algorithm, bytes);
    if (bytes.length < length) {
      close(key);
    }
    return Arrays.asList(before, stat(path, true).version(), bytes.length, digest);
  }

  /** Goes on with a partial file of this user's under a new name, and gives its size. */
  long resume(String path, String earlier, String partial) throws IOException {
    Path found = Path.of(earlier);
    if (!Files.isRegularFile(found, NOFOLLOW_LINKS)
        || !Files.getOwner(found, NOFOLLOW_LINKS).equals(Files.getOwner(Path.of("/proc/self")))) {
      return 0;
    }
    Files.move(found, Path.of(partial), ATOMIC_MOVE);
    FileChannel file = begin(path, partial, WRITE);
    return file.position(file.size()).position();
  }

  /** Adds to the partial file, which it makes at first. With an end, that is synced and takes the place of the path. */
  void write(String path, String partial, JsonNode end, byte[] bytes) throws IOException {
    FileChannel file = open.containsKey(partial) ? open.get(partial) : begin(path, partial, CREATE_NEW, WRITE);
    Channels.newOutputStream(file).write(bytes);
    if (end.isNull()) {
      return;
    }
    try (file) {
      if (end.hasNonNull("mtimeMs")) {
        Files.setLastModifiedTime(Path.of(partial), FileTime.fromMillis(end.get("mtimeMs").asLong()));
      }
      file.force(true);
    }
    rename(partial, path, end.get("overwrite").asBoolean());
    open.remove(partial);
  }

  /** A partial file is deleted, unless it can be resumed. */
  void close(String key) {
    hashes.remove(key);
    try (FileChannel file = open.remove(key)) {
      if (file != null && key.startsWith("/") && !key.endsWith(".resume")) {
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
    Files.createDirectory(Path.of(path));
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
    Files.move(Path.of(from), Path.of(to), ATOMIC_MOVE);
  }

  /** The partial file gets the owner and mode of the one that it will replace. */
  private FileChannel begin(String path, String partial, OpenOption... options) throws IOException {
    open.put(partial, FileChannel.open(Path.of(partial), options));
    if (Files.isRegularFile(Path.of(path))) {
      inherit(Path.of(partial), Files.readAttributes(Path.of(path), PosixFileAttributes.class));
    }
    return open.get(partial);
  }

  /** Of all that has been read of the file so far. */
  private String digestWith(String key, String algorithm, byte[] bytes) throws IOException {
    try {
      hashes.putIfAbsent(key, MessageDigest.getInstance(algorithm.equals("md5") ? "MD5" : "SHA-256"));
      hashes.get(key).update(bytes);
      return Base64.getEncoder().encodeToString(((MessageDigest) hashes.get(key).clone()).digest());
    } catch (NoSuchAlgorithmException | CloneNotSupportedException error) {
      throw new IOException(error);
    }
  }

  private static void removeTree(Path path) throws IOException {
    if (Files.isDirectory(path, NOFOLLOW_LINKS)) {
      for (Path child : children(path, "")) {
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

  private static List<Path> children(Path folder, String start) throws IOException {
    List<Path> children = new ArrayList<>();
    DirectoryStream.Filter<Path> wanted = child -> child.getFileName().toString().startsWith(start);
    try (DirectoryStream<Path> stream = Files.newDirectoryStream(folder, wanted)) {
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

  void sync(String folder) throws IOException {
    try (FileChannel channel = FileChannel.open(Path.of(folder))) {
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
