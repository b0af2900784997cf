package dbfs.daemon;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.IOException;

/** The daemon's answer that it has not done what was asked, with the cause. */
public final class Refusal extends IOException {
  private static final String OTHER_VERSION = "The running daemon is of another version of dbfs than this jar; "
      + "run \"dbfs daemon stop\" and start it again, or reinstall the jar.";

  private final String code;
  private final String errno;

  public Refusal(JsonNode body) {
    super(body.path("error_code").asText().equals("ENDPOINT_NOT_FOUND")
        ? OTHER_VERSION : body.path("message").asText());
    code = body.path("error_code").asText();
    errno = body.path("errno").asText();
  }

  /** Such as RESOURCE_DOES_NOT_EXIST. */
  public String code() {
    return code;
  }

  /** Such as ENOENT, or "" if the filesystem was not the cause. */
  public String errno() {
    return errno;
  }
}
