package dbfs.hadoop;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dbfs.daemon.Daemon;
import dbfs.daemon.Refusal;
import dbfs.daemon.Reply;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.AccessDeniedException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.ParentNotDirectoryException;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.PathIsNotEmptyDirectoryException;

/** One path, with the daemon and the credential by which it is reached. Refusals become Hadoop's exceptions here. */
final class Target {
  /** The most that one request or reply may carry. */
  static final int BLOCK = 4 * 1024 * 1024;

  private final Daemon daemon;
  private final Path path;
  private final ObjectNode address;

  Target(Daemon daemon, Path path, ObjectNode address) {
    this.daemon = daemon;
    this.path = path;
    this.address = address;
  }

  Path path() {
    return path;
  }

  /** To be added to, and sent. */
  ObjectNode parameters() {
    return address.deepCopy();
  }

  /** For a request about two paths in one filesystem. */
  ObjectNode parametersTo(Target other) {
    return parameters().set("to", other.address.get("path"));
  }

  /** Null only if nothing is there. */
  Entry stat() throws IOException {
    return Entry.of(ask("stat", parameters()).result());
  }

  Entry existing() throws IOException {
    return found(stat());
  }

  /** What has each name of a rename. The target is null if its name is free. */
  record Ends(Entry source, Entry target) {}

  Ends checkRename(Target to) throws IOException {
    JsonNode ends = ask("check-rename", parametersTo(to)).result();
    return new Ends(found(Entry.of(ends.get("source"))), Entry.of(ends.get("target")));
  }

  private Entry found(Entry entry) throws FileNotFoundException {
    if (entry == null) {
      throw new FileNotFoundException(path + " does not exist.");
    }
    return entry;
  }

  List<Entry> list() throws IOException {
    List<Entry> entries = new ArrayList<>();
    ask("list", parameters()).result().forEach(json -> entries.add(Entry.of(json)));
    return entries;
  }

  /** For a request that does no harm when it is carried out twice. */
  Reply ask(String route, ObjectNode parameters) throws IOException {
    return Daemon.untilAnswered(again -> sendOnce(route, parameters, Daemon.NO_BYTES));
  }

  Reply sendOnce(String route, ObjectNode parameters, ByteBuffer bytes) throws IOException {
    try {
      return daemon.send("POST", "/api/dbfs/fs/" + route, parameters, bytes);
    } catch (Refusal refusal) {
      IOException error = translate(route, refusal);
      throw error == refusal ? refusal : (IOException) error.initCause(refusal);
    }
  }

  private IOException translate(String route, Refusal refusal) {
    String message = "Cannot " + verb(route) + " " + path + ": " + refusal.getMessage();
    // Callers take a FileNotFoundException for an answer. A lookup gives that answer by null, so here it is a failure.
    boolean isLookup = route.equals("stat") || route.equals("check-rename");
    return switch (isLookup && refusal.errno().equals("ENOENT") ? "EIO" : refusal.errno()) {
      case "" -> refusal;
      case "ENOENT" -> new FileNotFoundException(message);
      case "EEXIST" -> new FileAlreadyExistsException(message);
      case "EISDIR" -> verb(route).equals("read")
          ? new FileNotFoundException(message) : new FileAlreadyExistsException(message);
      case "ENOTDIR" -> new ParentNotDirectoryException(message);
      case "ENOTEMPTY" -> new NotEmpty(path, message);
      case "EACCES", "EPERM", "EROFS" -> new AccessDeniedException(null, null, message);
      default -> new IOException(message);
    };
  }

  private static String verb(String route) {
    return switch (route) {
      case "stat" -> "look up";
      case "check-rename" -> "rename";
      case "mkdirs" -> "make";
      case "open", "read" -> "read";
      case "list", "delete", "rename" -> route;
      default -> "write";
    };
  }

  /** Hadoop's class has a fixed text. */
  private static final class NotEmpty extends PathIsNotEmptyDirectoryException {
    private final String message;

    NotEmpty(Path path, String message) {
      super(path.toString());
      this.message = message;
    }

    @Override
    public String getMessage() {
      return message;
    }

    @Override
    public synchronized Throwable initCause(Throwable cause) {
      return this;
    }
  }
}
