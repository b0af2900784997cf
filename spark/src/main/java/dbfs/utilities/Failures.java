package dbfs.utilities;

import dbfs.daemon.Refusal;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.AtomicMoveNotSupportedException;
import java.nio.file.DirectoryNotEmptyException;
import java.nio.file.FileSystemException;
import java.nio.file.NoSuchFileException;
import org.apache.hadoop.fs.FileAlreadyExistsException;

/** Failures as the daemon names them, and as notebooks catch them. */
final class Failures {
  /** Public for Jackson. */
  public record OfDisk(String errno, String reason) {}

  private Failures() {}

  /** With {@code checksArguments}, a path that the command cannot take is thrown as an IllegalArgumentException. */
  static IOException forNotebooks(Refusal refusal, boolean checksArguments) {
    String message = refusal.getMessage();
    if (checksArguments && refusal.code().equals("INVALID_PARAMETER_VALUE") && refusal.errno().isEmpty()) {
      throw new IllegalArgumentException(message, refusal);
    }
    IOException known = switch (refusal.code()) {
      case "RESOURCE_DOES_NOT_EXIST" -> new FileNotFoundException(message);
      case "RESOURCE_ALREADY_EXISTS" -> new FileAlreadyExistsException(message);
      case "PERMISSION_DENIED" -> new AccessDeniedException(null, null, message);
      default -> null;
    };
    return known == null ? refusal : (IOException) known.initCause(refusal);
  }

  /** Java hides the errno, so those that the daemon acts on are told from the exception's class or text. */
  static OfDisk ofDisk(Throwable error) {
    String reason = String.valueOf(error instanceof FileSystemException known ? known.getReason() : error.getMessage());
    return error instanceof NoSuchFileException ? new OfDisk("ENOENT", "no such file or directory")
        : error instanceof java.nio.file.FileAlreadyExistsException ? new OfDisk("EEXIST", "file exists")
        : error instanceof AccessDeniedException ? new OfDisk("EACCES", "permission denied")
        : error instanceof DirectoryNotEmptyException ? new OfDisk("ENOTEMPTY", "directory not empty")
        : error instanceof AtomicMoveNotSupportedException ? new OfDisk("EXDEV", reason)
        : reason.startsWith("Not a directory") ? new OfDisk("ENOTDIR", reason)
        : reason.contains("symbolic link") ? new OfDisk("ELOOP", reason) : new OfDisk("EIO", reason);
  }
}
